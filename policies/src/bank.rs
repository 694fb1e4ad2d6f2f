//! Which fast device buffers a stream.

use std::cmp::Ordering;

use tierstream_config::settings::{Balance, BankPolicy};

/// A fast device as it would be with the stream on it.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Its number. Those of a bank rise in its order.
    pub index: usize,
    /// The fraction of its time that would go on streams, at a cycle common to all candidates.
    pub utilization: f64,
    /// The rates of the streams that it buffers now, together, in any one unit.
    pub bandwidth: f64,
    /// How many streams it buffers now.
    pub streams: usize,
}

/// The fast devices, as one bank in front of the disks.
#[derive(Clone, Copy, Debug)]
pub struct Bank {
    policy: BankPolicy,
    balance: Balance,
    disks: usize,
    last_chosen: Option<usize>,
}

impl Bank {
    /// A bank in front of `disks` disks.
    pub fn new(policy: BankPolicy, balance: Balance, disks: usize) -> Self {
        Self { policy, balance, disks, last_chosen: None }
    }

    /// Whether fast device `fast` may buffer streams of disk `disk`. A disk that was added later shares
    /// another disk's partition.
    pub fn serves(&self, fast: usize, disk: usize) -> bool {
        match self.policy {
            BankPolicy::Integrated => true,
            BankPolicy::Partitioned => fast % self.disks == disk % self.disks,
        }
    }

    /// How far apart the fast devices of one disk are.
    pub fn stride(&self) -> usize {
        if self.policy == BankPolicy::Partitioned { self.disks } else { 1 }
    }

    /// Picks one of `candidates`, each of which has the time and the space for the stream.
    pub fn choose(&mut self, candidates: impl Iterator<Item = Candidate>) -> Option<usize> {
        let chosen = candidates.min_by(|a, b| self.compare(a, b))?.index;
        self.last_chosen = Some(chosen);
        Some(chosen)
    }

    fn compare(&self, a: &Candidate, b: &Candidate) -> Ordering {
        match self.balance {
            Balance::CycleUtilization => a.utilization.total_cmp(&b.utilization),
            Balance::Bandwidth => {
                a.bandwidth.total_cmp(&b.bandwidth).then(a.streams.cmp(&b.streams))
            }
            Balance::RoundRobin => {
                let place = |it: &Candidate| (Some(it.index) <= self.last_chosen, it.index);
                place(a).cmp(&place(b))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choices(balance: Balance) -> Vec<usize> {
        let candidates = [(0.5, 10.0, 40), (0.3, 30.0, 3), (0.4, 10.0, 20)];
        let mut bank = Bank::new(BankPolicy::Integrated, balance, 1);
        let candidate = |(index, (utilization, bandwidth, streams))| Candidate {
            index,
            utilization,
            bandwidth,
            streams,
        };
        (0..4)
            .flat_map(|_| bank.choose(candidates.into_iter().enumerate().map(candidate)))
            .collect()
    }

    #[test]
    fn each_rule_picks_by_its_own_measure() {
        assert_eq!(choices(Balance::CycleUtilization), [1, 1, 1, 1]);
        assert_eq!(choices(Balance::Bandwidth), [2, 2, 2, 2]);
        assert_eq!(choices(Balance::RoundRobin), [0, 1, 2, 0]);
    }

    #[test]
    fn a_partition_belongs_to_one_disk() {
        let serving = |policy| {
            let bank = Bank::new(policy, Balance::RoundRobin, 2);
            (0..4).filter(|&fast| bank.serves(fast, 1)).collect::<Vec<_>>()
        };
        assert_eq!(serving(BankPolicy::Partitioned), [1, 3]);
        assert_eq!(serving(BankPolicy::Integrated), [0, 1, 2, 3]);
    }
}
