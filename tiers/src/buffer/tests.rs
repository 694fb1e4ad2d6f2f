//! The pool against a plain model: a list of block numbers for each buffer.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Take(usize),
    Split(Index, Index),
    Append(Index, Index),
    Drop(Index),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        (0..8_usize).prop_map(Step::Take),
        (0..200_usize).prop_map(Step::Take),
        any::<(Index, Index)>().prop_map(|(which, at)| Step::Split(which, at)),
        any::<(Index, Index)>().prop_map(|(to, from)| Step::Append(to, from)),
        any::<Index>().prop_map(Step::Drop),
    ]
}

fn block_numbers(pool: &BufferPool, buffer: &Buffer) -> Vec<usize> {
    let blocks = buffer.runs().flat_map(|run| run.chunks(BLOCK_BYTES));
    let number = |block: &[u8]| (block.as_ptr().addr() - pool.memory().addr()) / BLOCK_BYTES;
    blocks.map(number).collect()
}

/// The lowest run that fits, else the longest, until there are enough.
fn take_plainly(free: &mut Vec<usize>, len: usize) -> Option<Vec<usize>> {
    if len > free.len() {
        return None;
    }
    free.sort_unstable();
    let mut taken = Vec::new();
    while taken.len() < len {
        let runs = || free.chunk_by(|low, high| low + 1 == *high);
        let want = runs().map(<[_]>::len).max()?.min(len - taken.len());
        taken.extend_from_slice(&runs().find(|run| run.len() >= want)?[..want]);
        free.retain(|block| !taken.contains(block));
    }
    Some(taken)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_pool_agrees_with_the_model(
        capacity in 0..700_usize,
        steps in prop::collection::vec(step(), 1..120),
    ) {
        let pool = BufferPool::new(Blocks(capacity as u64)).unwrap();
        drop(pool.take(pool.capacity()));
        let mut free: Vec<usize> = (0..capacity).collect();
        let mut held: Vec<(Buffer, Vec<usize>)> = Vec::new();
        for step in steps {
            held.resize_with(held.len().max(2), Default::default);
            match step {
                Step::Take(len) => {
                    let (buffer, blocks) = (pool.take(Blocks(len as u64)), take_plainly(&mut free, len));
                    prop_assert_eq!(buffer.is_some(), blocks.is_some());
                    held.extend(buffer.zip(blocks));
                }
                Step::Split(which, at) => {
                    let (buffer, blocks) = which.get_mut(&mut held);
                    let at = at.index(blocks.len() + 1);
                    let front = (buffer.split_front(Blocks(at as u64)), blocks.drain(..at).collect());
                    held.push(front);
                }
                Step::Append(to, from) => {
                    let (tail, tail_blocks) = held.swap_remove(from.index(held.len()));
                    let (buffer, blocks) = to.get_mut(&mut held);
                    buffer.append(tail);
                    blocks.extend(tail_blocks);
                }
                Step::Drop(which) => free.extend(held.swap_remove(which.index(held.len())).1),
            }
            prop_assert_eq!(pool.free().0, free.len() as u64);
            for (buffer, blocks) in &held {
                let runs: Vec<_> = blocks.chunk_by(|low, high| low + 1 == *high).collect();
                prop_assert_eq!(&block_numbers(&pool, buffer), blocks);
                prop_assert_eq!(buffer.len().0, blocks.len() as u64);
                prop_assert_eq!(buffer.runs().count(), runs.len());
                let first_run = runs.first().map_or(0, |run| run.len());
                prop_assert_eq!(buffer.first_run_len().0, first_run as u64);
            }
        }
        drop(held);
        prop_assert_eq!(pool.take(pool.capacity()).unwrap().first_run_len(), pool.capacity());
    }
}

#[test]
fn a_buffer_is_aligned_and_outlives_its_pool_on_another_thread() {
    let mut buffer = BufferPool::new(Blocks(4)).unwrap().take(Blocks(3)).unwrap();
    buffer.runs_mut().for_each(|run| run.fill(7));
    let reader = std::thread::spawn(move || {
        let run = buffer.runs().next().unwrap();
        (run.as_ptr().addr() % BLOCK_BYTES, run.to_vec())
    });
    assert_eq!(reader.join().unwrap(), (0, vec![7; 3 * BLOCK_BYTES]));
}

#[test]
fn a_fork_does_not_share_the_pool() {
    let pool = BufferPool::new(Blocks(3)).unwrap();
    let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
    let is_its_heading = |line: &str| {
        let span = line.split_once(' ').and_then(|(span, _)| span.split_once('-'));
        let address = |hex| usize::from_str_radix(hex, 16).unwrap();
        span.is_some_and(|(from, to)| (address(from)..address(to)).contains(&pool.memory().addr()))
    };
    let mut lines = maps.lines().skip_while(|line| !is_its_heading(line));
    let flags = lines.find_map(|line| line.strip_prefix("VmFlags:")).unwrap();
    assert!(flags.split(' ').any(|flag| flag == "dc"), "{flags}");
}

#[test]
fn an_impossible_pool_is_an_error() {
    let error = BufferPool::new(Blocks(u64::MAX)).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::OutOfMemory);
}

#[test]
#[should_panic(expected = "different pools")]
fn blocks_cannot_move_to_another_pool() {
    let one_block = || BufferPool::new(Blocks::ONE).unwrap().take(Blocks::ONE);
    one_block().unwrap().append(one_block().unwrap());
}

#[test]
fn holes_are_used_before_memory_that_has_never_been_touched() {
    let pool = BufferPool::new(Blocks(100_000)).unwrap();
    let mut held: Vec<_> = (0..4000).filter_map(|_| pool.take(Blocks::ONE)).collect();
    held.retain(|buffer| buffer.runs[0].start % 2 == 0);
    held.extend((0..10).filter_map(|_| pool.take(Blocks(200))));
    let highest = held.iter().flat_map(|buffer| &buffer.runs).map(|run| run.end).max();
    assert_eq!((pool.free(), highest), (Blocks(96_000), Some(4608)));
}
