//! `intruder`: finds attacks in network traffic that arrives as shuffled fragments.
//!
//! Each thread captures a packet from one FIFO, files it under its flow in an ordered map, and takes
//! a completed flow from a second FIFO to scan for signatures. Only the scan is outside a
//! transaction. Transactions are short and meet at the ends of the queues, so contention is high.

use super::Problem;
use super::words::{Queue, Structures, Table};
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload, ensure};
use crate::{BadInput, Rng, flags};
use txsched::{Engine, TVar, Tx, TxResult};

const ATTACK_PERCENT: u8 = 10;
/// What gives an attack away, in any mix of upper and lower case.
const SIGNATURES: [&str; 16] = [
    "../", "%00", "$(", "<?", "--'", "1=1", "/etc", "sudo", "eval", "exec", "drop", "wget", "union", "chmod", "passwd",
    "<script",
];

fn is_attack(payload: &[u8]) -> bool {
    let text = String::from_utf8_lossy(payload).to_ascii_lowercase();
    SIGNATURES.iter().any(|signature| text.contains(signature))
}

/// The parameters of `intruder`.
#[derive(Clone, Debug, clap::Args)]
pub struct Intruder {
    /// small: 2,038 flows of up to 4 bytes; large: 262,144 flows of up to 128
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// Flows, in place of the size's number
    #[arg(long, value_parser = flags::count(1..=1 << 20))]
    flows: Option<usize>,
    /// What the shared structures are made of [default: library]
    #[arg(long, value_enum)]
    structures: Option<Structures>,
}

impl Workload for Intruder {
    const NAME: &str = "intruder";
    const SUMMARY: &str = "STAMP: reassembles network packets and scans them for attacks";
    const TIMED: bool = false;
    type Input = Traffic;

    fn prepare(&self, seed: u64) -> Result<Traffic, BadInput> {
        let (flows, max_length) = self.size.pick((2038, 4), (1 << 18, 128));
        let flows = self.flows.unwrap_or(flows) as u32;
        Ok(Traffic {
            structures: self.structures.unwrap_or_default(),
            ..Traffic::generate(flows, max_length, &mut Rng::new(seed))
        })
    }

    fn run<E: Engine>(&self, traffic: Traffic, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let scans = traffic.solve(trial);
        trial.metric("packets", traffic.packets.len() as f64);
        trial.metric("attacks", scans.iter().filter(|scan| scan.attack).count() as f64);
        Ok(traffic.verify(&scans)?)
    }
}

/// One fragment of a flow.
#[derive(Clone, Copy)]
struct Packet {
    flow: u32,
    /// Its place among the flow's fragments.
    number: u8,
    fragments: u8,
    /// Its bytes are `length` from `start` in [`Traffic::bytes`].
    length: u8,
    start: u32,
}

/// A whole flow, and whether it is an attack.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Flow {
    id: u32,
    payload: Vec<u8>,
    attack: bool,
}

/// Packets in their order of arrival.
pub struct Traffic {
    packets: Vec<Packet>,
    bytes: Vec<u8>,
    /// What was sent. Only the verifier looks at it.
    flows: Vec<Flow>,
    structures: Structures,
}

/// Printable bytes, with a signature among them if and only if it is an `attack`.
fn payload(attack: bool, max_length: usize, rng: &mut Rng) -> Vec<u8> {
    let length = 1 + rng.below(max_length);
    let mut payload: Vec<u8> = Vec::new();
    while payload.is_empty() || is_attack(&payload) {
        payload = (0..length).map(|_| b' ' + rng.below(95) as u8).collect();
    }
    if attack {
        let signature = SIGNATURES[rng.below(SIGNATURES.len())];
        payload.resize(length.max(signature.len()), b' ');
        let start = rng.below(payload.len() - signature.len() + 1);
        for (byte, mut planted) in payload[start..].iter_mut().zip(signature.bytes()) {
            if rng.percent(50) {
                planted.make_ascii_uppercase();
            }
            *byte = planted;
        }
    }
    payload
}

impl Traffic {
    fn generate(count: u32, max_length: u8, rng: &mut Rng) -> Self {
        let (mut packets, mut bytes, mut flows) = (Vec::new(), Vec::new(), Vec::new());
        for id in 0..count {
            let attack = rng.percent(ATTACK_PERCENT);
            let payload = payload(attack, max_length.into(), rng);
            let fragments = 1 + rng.below(payload.len());
            let cut = |number| payload.len() * number / fragments;
            packets.extend((0..fragments).map(|number| Packet {
                flow: id,
                number: number as u8,
                fragments: fragments as u8,
                length: (cut(number + 1) - cut(number)) as u8,
                start: (bytes.len() + cut(number)) as u32,
            }));
            bytes.extend_from_slice(&payload);
            flows.push(Flow { id, payload, attack });
        }
        rng.shuffle(&mut packets);
        Self { packets, bytes, flows, structures: Structures::Library }
    }

    fn concatenate(&self, mut fragments: Vec<Packet>) -> Vec<u8> {
        fragments.sort_unstable_by_key(|packet| packet.number);
        let bytes = |packet: &Packet| &self.bytes[packet.start as usize..][..packet.length.into()];
        fragments.iter().flat_map(bytes).copied().collect()
    }
}

struct Detector<'a, E: Engine> {
    traffic: &'a Traffic,
    /// The front of the FIFO of packets, which have all arrived before the run.
    captured: TVar<usize, E>,
    incomplete: Table<Vec<Packet>, E>,
    complete: Queue<(u32, Vec<u8>), E>,
}

impl<E: Engine> Detector<'_, E> {
    fn capture(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<Packet>> {
        let front = self.captured.read(tx)?;
        let packet = self.traffic.packets.get(front).copied();
        if packet.is_some() {
            self.captured.write(tx, front + 1)?;
        }
        Ok(packet)
    }

    fn reassemble(&self, tx: &mut Tx<'_, E>, packet: Packet) -> TxResult<()> {
        let earlier = self.incomplete.get(tx, packet.flow)?;
        let fragments = [earlier.map_or(&[][..], Vec::as_slice), &[packet]].concat();
        if fragments.len() < packet.fragments.into() {
            return self.incomplete.insert(tx, packet.flow, fragments);
        }
        if earlier.is_some() {
            self.incomplete.remove(tx, packet.flow)?;
        }
        let payload = self.traffic.concatenate(fragments);
        self.complete.push(tx, (packet.flow, payload))
    }

    /// A thread tries a pop after each of its pushes, so no flow is left in the queue.
    fn work(&self, worker: &mut Worker<'_, E>) -> Vec<Flow> {
        let mut scanned = Vec::new();
        while let Some(packet) = worker.atomically("capture", |tx| self.capture(tx)) {
            worker.atomically("reassemble", |tx| self.reassemble(tx, packet));
            let flow = worker.atomically("take flow", |tx| self.complete.try_pop(tx));
            scanned.extend(flow.map(|(id, payload)| Flow { id, attack: is_attack(&payload), payload }));
        }
        scanned
    }
}

impl Problem for Traffic {
    type Answer = Vec<Flow>;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Vec<Flow> {
        let detector = Detector {
            traffic: self,
            captured: TVar::named_with_engine("captured packets", 0),
            incomplete: Table::new(self.structures, self.flows.len() as u32, Vec::new()),
            complete: Queue::new(self.structures, self.flows.len()),
        };
        let scanned = trial.to_completion(|worker| detector.work(worker));
        scanned.into_iter().flatten().collect()
    }

    fn verify(&self, scanned: &Vec<Flow>) -> Result<(), String> {
        let mut scans = vec![0; self.flows.len()];
        for flow in scanned {
            let id = flow.id as usize;
            let sent = &self.flows[id];
            ensure!(flow.payload == sent.payload, "flow {id} is garbled");
            ensure!(flow.attack || !sent.attack, "attack {id} was missed");
            ensure!(sent.attack || !flow.attack, "flow {id} is a false alarm");
            scans[id] += 1;
        }
        match scans.iter().position(|&times| times != 1) {
            Some(id) => Err(format!("flow {id} was scanned {} times", scans[id])),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_caught, solved};
    use super::*;

    #[test]
    fn wrong_scans_are_caught() {
        let traffic = Traffic::generate(100, 32, &mut Rng::new(1));
        let scans = solved(&traffic);
        let find = |attack| scans.iter().position(|s| s.attack == attack).unwrap();
        assert_caught(&traffic, &scans, "missed", |s| s[find(true)].attack = false);
        assert_caught(&traffic, &scans, "alarm", |s| s[find(false)].attack = true);
        assert_caught(&traffic, &scans, "garbled", |s| s[0].payload[0] ^= 1);
        assert_caught(&traffic, &scans, "0 times", |s| s.truncate(99));
        assert_caught(&traffic, &scans, "2 times", |s| s.push(s[0].clone()));
    }
}
