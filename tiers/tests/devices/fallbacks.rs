//! Each fallback, with the kernel really refusing.
//!
//! Filters and limits cannot be undone, so each test runs itself again in a child process and
//! reads the child's log.

use std::env;
use std::io::ErrorKind;
use std::process::Command;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};
use tierstream_config::settings::Backend;
use tierstream_tiers::{Blocks, BufferPool, Queue, create_folders_of};

use crate::support::{Fixture, backends, on_every_path};

const CHILD: &str = "TIERSTREAM_TIERS_TEST_CHILD";

/// Runs `body` in a child, and checks how often its log has `message`.
fn assert_child_logs(test: &str, message: &str, times: usize, body: impl FnOnce()) {
    if env::var_os(CHILD).is_some() {
        tracing_subscriber::fmt().init();
        return body();
    }
    // Passing a file size limit would otherwise kill the child.
    let child = Command::new("sh")
        .args(["-c", "trap '' XFSZ; exec \"$@\"", "sh"])
        .arg(env::current_exe().unwrap())
        .args(["--exact", &format!("fallbacks::{test}"), "--nocapture"])
        .env(CHILD, "1")
        .output()
        .unwrap();
    let log = String::from_utf8([child.stdout, child.stderr].concat()).unwrap();
    assert!(child.status.success() && log.contains("1 passed"), "{log}");
    if let Some((_, reason)) = log.split_once("skipped:") {
        return eprintln!("skipped:{reason}");
    }
    assert_eq!(log.matches(message).count(), times, "{log}");
}

/// Makes a system call fail, always or when all the conditions hold.
fn refuse(call: libc::c_long, when: Vec<SeccompCondition>, errno: i32) {
    let rules = SeccompRule::new(when).into_iter().collect();
    let filter = SeccompFilter::new(
        [(call, rules)].into(),
        SeccompAction::Allow,
        SeccompAction::Errno(errno as u32),
        env::consts::ARCH.try_into().unwrap(),
    );
    seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
}

fn limit(resource: Resource, current: Option<u64>) {
    let maximum = getrlimit(resource).maximum;
    setrlimit(resource, Rlimit { current, maximum }).unwrap();
}

fn assert_threads_replace_the_ring(test: &str, refused_call: libc::c_long) {
    assert_child_logs(test, "using threads", 1, || {
        refuse(refused_call, Vec::new(), libc::EPERM);
        for _ in 0..2 {
            let mut fixture = Fixture::new(Blocks(8), Backend::Auto, true);
            assert_eq!(fixture.queue.backend(), Backend::Threads);
            fixture.assert_round_trip(0, 8);
        }
        let pool = BufferPool::new(Blocks::ONE).unwrap();
        let error = Queue::<()>::new(Vec::new(), &pool, Backend::IoUring).unwrap_err();
        assert!(error.to_string().contains("\"threads\""), "{error}");
    });
}

#[test]
fn no_ring_can_be_made() {
    assert_threads_replace_the_ring("no_ring_can_be_made", libc::SYS_io_uring_setup);
}

#[test]
fn no_ring_can_be_used() {
    assert_threads_replace_the_ring("no_ring_can_be_used", libc::SYS_io_uring_enter);
}

fn assert_buffers_go_unregistered(test: &str, restrict: fn()) {
    assert_child_logs(test, "unregistered buffers", 1, || {
        restrict();
        // Some kernels count rings as locked memory, across all of a user's processes.
        if !backends().contains(&Backend::IoUring) {
            return eprintln!("skipped: there is no ring to register with");
        }
        for _ in 0..2 {
            Fixture::new(Blocks(512), Backend::Auto, true).assert_round_trip(0, 512);
        }
    });
}

#[test]
fn little_memory_can_be_locked() {
    assert_buffers_go_unregistered("little_memory_can_be_locked", || {
        let allowed = getrlimit(Resource::Memlock).current.unwrap_or(u64::MAX);
        limit(Resource::Memlock, Some(allowed.min(1 << 20)));
    });
}

#[test]
fn registering_is_refused() {
    assert_buffers_go_unregistered("registering_is_refused", || {
        refuse(libc::SYS_io_uring_register, Vec::new(), libc::ENOMEM);
    });
}

#[test]
fn direct_io_is_refused_at_open() {
    let (test, volumes) = ("direct_io_is_refused_at_open", backends().len());
    assert_child_logs(test, "using buffered IO", volumes, || {
        let argument = |index, comparison, value: i32| {
            SeccompCondition::new(index, SeccompCmpArgLen::Dword, comparison, value as u64).unwrap()
        };
        let sets_flags = argument(1, SeccompCmpOp::Eq, libc::F_SETFL);
        let direct = argument(2, SeccompCmpOp::MaskedEq(libc::O_DIRECT as u64), libc::O_DIRECT);
        refuse(libc::SYS_fcntl, vec![sets_flags, direct], libc::EINVAL);
        on_every_path(Blocks(8), |mut fixture| {
            assert!(!fixture.volume.is_direct());
            fixture.assert_round_trip(0, 8);
        });
    });
}

/// No filter sees inside a ring. But a file size limit within a block makes the kernel cut a write
/// to a length that direct IO refuses, with the very error of a file system that has none.
#[test]
fn direct_io_is_refused_at_first_use() {
    let (test, volumes) = ("direct_io_is_refused_at_first_use", backends().len());
    assert_child_logs(test, "using buffered IO", volumes, || {
        for backend in backends() {
            let mut fixture = Fixture::new(Blocks(8), backend, true);
            let usual = getrlimit(Resource::Fsize).current;
            limit(Resource::Fsize, Some(Blocks(2).bytes() + 100));
            (0..2).for_each(|at| fixture.start_write(0, at, 4));
            let done = fixture.finish_all();
            limit(Resource::Fsize, usual);
            if fixture.volume.is_direct() {
                return eprintln!("skipped: this file system accepts misaligned direct IO");
            }
            for completion in done {
                let error = completion.result.unwrap_err();
                assert_eq!(error.kind(), ErrorKind::FileTooLarge, "{error}");
            }
            fixture.assert_round_trip(0, 8);
        }
    });
}

#[test]
fn preallocation_is_refused() {
    assert_child_logs("preallocation_is_refused", "sparse file", 1, || {
        refuse(libc::SYS_fallocate, Vec::new(), libc::EOPNOTSUPP);
        let mut fixture = Fixture::new(Blocks(8), Backend::Auto, true);
        assert_eq!(fixture.volume.len(), Blocks(8));
        fixture.assert_round_trip(7, 1);
    });
}

#[test]
fn a_failed_sync_is_never_forgotten() {
    assert_child_logs("a_failed_sync_is_never_forgotten", "cannot sync", 1, || {
        let volume = Fixture::new(Blocks(8), Backend::Threads, false).volume;
        // A filter holds only for the thread that applies it.
        std::thread::scope(|scope| {
            scope.spawn(|| {
                refuse(libc::SYS_fdatasync, Vec::new(), libc::EIO);
                assert!(volume.sync().is_err());
            });
        });
        println!("{}", volume.sync().unwrap_err());
    });
}

#[test]
fn a_new_folder_is_synced_where_that_can_be_done() {
    let root = tempfile::tempdir().unwrap();
    let create_with = |errno, file: &str| {
        let file = root.path().join(file);
        let create = move || {
            refuse(libc::SYS_fsync, Vec::new(), errno);
            create_folders_of(&file).map_err(|error| error.raw_os_error())
        };
        std::thread::spawn(create).join().unwrap()
    };
    assert_eq!(create_with(libc::EINVAL, "a/b/file"), Ok(()));
    assert_eq!(create_with(libc::EIO, "a/b/another"), Ok(()));
    assert_eq!(create_with(libc::EIO, "a/c/d/file"), Err(Some(libc::EIO)));
}
