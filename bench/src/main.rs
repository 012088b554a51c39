//! The `txsched` command.

fn main() -> std::process::ExitCode {
    txsched_bench::cli::main()
}
