//! Each mistake gets one line that names its cause, and exit 2, before anything is measured.

use crate::txsched;

#[test]
fn an_unknown_name_lists_the_valid_ones() {
    for (line, words) in [
        ("runn", &["unknown command `runn`", "compare"][..]),
        ("run --json", &["no workload", "bank"]),
        ("run bnak", &["unknown workload `bnak`", "bank, list"]),
        ("run bank --engine nope", &["unknown engine `nope`", "lsa"]),
        ("run bank --engine lsa:x=1", &["takes no parameters"]),
        ("compare bank --policy auto,nope", &["unknown policy `nope`", "suicide", "auto"]),
        ("run bank --policy als:nope=1", &["unknown parameter `nope`", "alpha"]),
        ("run bank --acounts 8", &["unknown parameter `--acounts`", "--accounts", "--threads"]),
        ("run --accounts 8 bank", &["after its name"]),
        ("compare bank --sweep size=1,2", &["--sweep", "`--size`", "--accounts"]),
        ("run bank --sample-on nope", &["nope", "task-clock"]),
    ] {
        txsched(line).refused(words);
    }
}

#[test]
fn a_bad_value_says_what_is_allowed() {
    for (line, words) in [
        ("run bank --threads 0", &["--threads", "from 1 to 4096"][..]),
        ("run bank --threads -1", &["--threads", "from 1 to 4096"]),
        ("compare bank --threads 2,5000", &["5000", "from 1 to 4096"]),
        ("run bank --duration 2", &["--duration", "such as 2s"]),
        ("run bank --duration 0s", &["--duration", "at least 1ms"]),
        ("run bank --duration 9999years", &["--duration", "at most"]),
        ("run bank --timeout soon", &["--timeout", "such as 2s"]),
        ("run bank --threads", &["--threads", "value is required"]),
        ("compare bank --repeats 0", &["--repeats", "from 1"]),
        ("run bank --policy als:high=1.5", &["high", "below 1"]),
        ("run bank --accounts 1", &["--accounts", "from 2"]),
        ("run bank --locality NaN", &["--locality", "from 0 to 1"]),
        ("run bank --audit-percent 101", &["--audit-percent", "from 0 to 100"]),
        ("compare bank --accounts 8,64", &["--sweep accounts=8,64"]),
        ("compare bank --sweep accounts=8,1", &["--sweep", "from 2"]),
        ("compare bank --sweep accounts", &["accounts=8,1024"]),
        ("compare bank --sweep threads=1,2", &["--threads 1,2"]),
        ("compare bank --sweep work=1us,2", &["--sweep", "such as 2s"]),
    ] {
        txsched(line).refused(words);
    }
}

#[test]
fn values_that_do_not_go_together_are_refused() {
    for (line, words) in [
        ("run rbtree --size 10 --range 10", &["--range 10", "--size 10"][..]),
        ("compare list --range 100 --sweep size=10,200", &["--range 100", "--size 200"]),
        ("compare asymmetric-list --short-threads 4 --threads 8,2", &["--short-threads 4", "--threads 2"]),
        ("run cbench --contended 0.1 --length 100000 --threads 1000", &["variables"]),
        ("run cbench --contended 0.1 --abort-probability 0.1", &["--contended", "--abort-probability"]),
        ("run bank --estimate-cache-misses", &["--out"]),
    ] {
        txsched(line).refused(words);
    }
}
