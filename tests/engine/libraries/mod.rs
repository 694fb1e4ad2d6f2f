//! Folders that are served in place.

mod changes;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::SeekFrom;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};
use std::path::PathBuf;

use rustix::fs::{CWD, Mode, mkfifoat};
use tierstream::{Config, Engine, Error, ListOptions, ReadOptions, Selection, WriteOptions};
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use crate::common::{FAST_DEVICE, GLANCE, TWO_DISKS, array, film};
use crate::pool::{Pool, assert_yields, with_pool};

/// It is measured, and its files' extents are asked for.
const REAL: &str = "[[libraries]]\nname = 'films'\npath = 'films'\n";
const MODELLED: &str = "[[libraries]]\nname = 'films'\npath = 'films'\nmodel = 'nvme'\n";

impl Pool {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn add_file(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Changes a byte as a tag editor does that keeps the file's length and time.
    fn retouch(&self, name: &str, bytes: &mut [u8], at: usize) {
        let file = File::options().write(true).open(self.path(name)).unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        bytes[at] ^= 1;
        file.write_all_at(&bytes[at..=at], at as u64).unwrap();
        file.set_modified(modified).unwrap();
    }

    async fn assert_lacks(&self, name: &str) {
        let outcomes =
            [self.stat(name).await.err(), self.read(name, ReadOptions::new()).await.err()];
        assert!(
            outcomes.iter().all(|it| matches!(it, Some(Error::NotFound { .. }))),
            "{name}: {outcomes:?}"
        );
    }

    async fn assert_unavailable(&self) {
        let outcomes = [
            self.stat("films/a").await.err(),
            self.read("films/a", ReadOptions::new()).await.err(),
            self.list(ListOptions::new()).await.err(),
            self.list(ListOptions::new().prefix("films/b/")).await.err(),
        ];
        assert!(
            outcomes.iter().all(|it| matches!(it, Some(Error::Unavailable { .. }))),
            "{outcomes:?}"
        );
    }
}

#[test]
fn files_of_any_length_read_back_from_any_place() {
    for settings in [REAL, &format!("io.direct = false\n{MODELLED}")] {
        with_pool(settings, async |pool| {
            let mut random = fastrand::Rng::with_seed(1);
            for len in [0, 1, 4079, 4080, 4081, 4096, 8161, 255 * 4096, 255 * 4096 + 1, 5_000_003] {
                let (name, bytes) = (format!("films/{len}"), film(len));
                pool.add_file(&name, &bytes);
                pool.assert_holds(&name, &bytes).await;
                let paced = ReadOptions::new().rate("100 kB/s".parse().unwrap());
                let mut reader = pool.read(&name, paced).await.unwrap();
                assert_eq!(reader.info().version, pool.stat(&name).await.unwrap().version);
                for _ in 0..10 {
                    let at = random.usize(..=len);
                    let mut part = vec![0; random.usize(..=(len - at).min(20_000))];
                    reader.seek(SeekFrom::Start(at as u64)).await.unwrap();
                    reader.read_exact(&mut part).await.unwrap();
                    assert!(part == bytes[at..][..part.len()], "{name} at {at}");
                }
            }
            assert_eq!(pool.status().devices.iter().filter(|it| it.library).count(), 1);
        });
    }
}

#[test]
fn blocks_that_are_read_one_at_a_time_join_up() {
    with_pool(&format!("dram.cache = false\n{MODELLED}"), async |pool| {
        let bytes = film(300 * 4080 + 7);
        pool.add_file("films/a", &bytes);
        for (index, block) in (0..).zip(bytes.chunks(4080)) {
            let one = ReadOptions::new().range(index * 4080..(index + 1) * 4080);
            assert_yields(&mut pool.read("films/a", one).await.unwrap(), block).await;
        }
    });
}

#[test]
fn streams_are_admitted_and_buffered_beside_an_array() {
    let slow = MODELLED.replace("'nvme'", "{ bandwidth = '4 MB/s', latency = '2 ms' }");
    let settings = format!("fast.buffer = 'always'\n{}{FAST_DEVICE}{slow}", array("mirror", 2));
    with_pool(&settings, async |pool| {
        let (bytes, rate) = (film(3_000_000), ReadOptions::new().rate("2 MB/s".parse().unwrap()));
        pool.add_file("films/a", &bytes);
        pool.add_file("films/b", &bytes);
        pool.put("stored", &bytes).await;
        let mut first = pool.read("films/a", rate.clone()).await.unwrap();
        assert_eq!(pool.status().streams.buffered, 1);
        assert!(matches!(pool.read("films/b", rate).await, Err(Error::Refused { .. })));
        assert_yields(&mut first, &bytes).await;
        pool.assert_holds("stored", &bytes).await;
    });
}

#[test]
fn a_changed_file_is_never_served_from_a_cache_and_keeps_its_pin() {
    with_pool(&format!("{FAST_DEVICE}{REAL}"), async |pool| {
        let mut bytes = film(1_000_000);
        pool.add_file("films/a", &bytes);
        pool.pin(Selection::prefix("films/")).await.unwrap();
        for is_closed in [false, true] {
            for _ in 0..3 {
                pool.assert_holds("films/a", &bytes).await;
            }
            let old = pool.stat("films/a").await.unwrap();
            assert!(
                old.pinned && old.tiers.dram_bytes > 0 && old.tiers.fast_bytes == old.size,
                "{old:?}"
            );
            if is_closed {
                pool.reopen().await;
                let kept = pool.stat("films/a").await.unwrap();
                assert_eq!((kept.version, kept.tiers.fast_bytes), (old.version, old.size));
                pool.close();
            }
            pool.retouch("films/a", &mut bytes, 500_000);
            if is_closed {
                pool.reopen().await;
            }
            pool.assert_holds("films/a", &bytes).await;
            while !pool
                .stat("films/a")
                .await
                .is_ok_and(|it| it.pinned && it.tiers.fast_bytes == it.size)
            {
                tokio::time::sleep(GLANCE).await;
            }
            assert!(pool.status().cache.pinned_bytes < 1_100_000);
        }
        assert_eq!(pool.unpin(Selection::prefix("films/")).await.unwrap().objects, 1);
        assert_eq!(pool.status().cache.pinned_bytes, 0);
    });
}

#[test]
fn a_reader_gets_the_file_that_it_opened_or_an_error() {
    with_pool(&format!("dram.read_ahead = 0\n{MODELLED}"), async |pool| {
        let old = film(20_000_000);
        pool.add_file("films/a", &old);
        let mut reader = pool.reader("films/a").await;
        pool.add_file("new", b"another");
        fs::rename(pool.path("new"), pool.path("films/a")).unwrap();
        assert_yields(&mut reader, &old).await;
        pool.assert_holds("films/a", b"another").await;

        pool.add_file("films/a", &old);
        let (mut reader, mut read) = (pool.reader("films/a").await, Vec::new());
        pool.retouch("films/a", &mut old.clone(), old.len() - 1);
        let error = Error::from(reader.read_to_end(&mut read).await.unwrap_err());
        assert!(matches!(error, Error::Changed { .. }) && old.starts_with(&read), "{error}");
        assert_eq!(pool.status().devices[0].health.name(), "sound");
    });
}

#[test]
fn nothing_leads_outside_and_only_regular_files_are_served() {
    with_pool(MODELLED, async |pool| {
        pool.add_file("secret", b"secret");
        pool.add_file("films/sub/a", b"inside");
        let links = [
            ("relative", "sub/a".into()),
            ("sub/back", "../sub/./a".into()),
            ("absolute", pool.path("films/sub/a")),
            ("folder", "sub".into()),
            ("up", "../secret".into()),
            ("out", pool.path("secret")),
            ("round", pool.path("films/../secret")),
            ("parent", "..".into()),
            ("loop", "loop".into()),
            ("broken", "nowhere".into()),
            ("to-pipe", "pipe".into()),
        ];
        links.iter().for_each(|(name, to)| symlink(to, pool.path("films").join(name)).unwrap());
        mkfifoat(CWD, pool.path("films/pipe"), Mode::RWXU).unwrap();
        fs::write(pool.path("films").join(OsStr::from_bytes(b"caf\xE9\n")), b"inside").unwrap();

        let served = ["absolute", "caf\u{FFFD}E9\u{FFFD}0A", "relative", "sub/a", "sub/back"];
        assert_eq!(pool.names(ListOptions::new()).await, served.map(|it| format!("films/{it}")));
        for name in served.iter().chain(&["folder/a"]) {
            pool.assert_holds(&format!("films/{name}"), b"inside").await;
        }
        for prefix in ["films/../", "films/./", "films//", "films/parent/", "films/sub/../"] {
            assert_eq!(pool.names(ListOptions::new().prefix(prefix)).await, [""; 0]);
        }
        let escaped = "\u{FFFD}2E\u{FFFD}2E/secret";
        for name in [
            "up",
            "out",
            "round",
            "parent/secret",
            "loop",
            "broken",
            "pipe",
            "to-pipe",
            "sub",
            "sub/a/b",
            escaped,
        ] {
            pool.assert_lacks(&format!("films/{name}")).await;
        }
    });
}

#[test]
fn pages_merge_the_pool_and_the_libraries_in_byte_order() {
    let second = MODELLED.replace("films", "films-2");
    with_pool(&format!("{TWO_DISKS}{MODELLED}{second}"), async |pool| {
        let (mut random, mut all) = (fastrand::Rng::with_seed(2), Vec::new());
        for name in ["a", "films", "films.", "films0", "z"] {
            all.push(pool.put(name, b"").await.name);
        }
        for _ in 0..150 {
            let folders =
                (0..random.usize(..3)).flat_map(|_| random.choice(["a/", "a-/", "a0/", "é/"]));
            let folders = String::from_iter(folders);
            let library = random.choice(["films", "films-2"]).unwrap();
            all.push(format!(
                "{library}/{folders}{}",
                random.choice(["a.", "a1", "b", " "]).unwrap()
            ));
            pool.add_file(all.last().unwrap(), b"");
        }
        fs::create_dir(pool.path("films/empty")).unwrap();
        all.sort();
        all.dedup();
        assert_eq!(pool.names(ListOptions::new()).await, all);
        for _ in 0..500 {
            let [prefix, after] = [8, 16].map(|most| {
                String::from_iter(
                    random.choice(&all).unwrap().chars().take(random.usize(..2 * most)),
                )
            });
            let after = after + random.choice(["", "", "/", "\u{10FFFF}"]).unwrap();
            let limit = random.usize(..9);
            let expected =
                all.iter().filter(|it| it.starts_with(&prefix) && **it > after).take(limit);
            let page =
                pool.names(ListOptions::new().prefix(&prefix).after(&after).limit(limit)).await;
            assert_eq!(page, Vec::from_iter(expected.cloned()), "{prefix:?} after {after:?}");
        }

        fs::remove_dir_all(pool.path("films/a")).unwrap();
        pool.add_file("films/a", b"");
        assert_eq!(pool.names(ListOptions::new().prefix("films/a").limit(1)).await, ["films/a"]);
        assert!(pool.names(ListOptions::new().prefix("films/a/")).await.is_empty());
    });
}

#[test]
fn a_large_folder_that_keeps_changing_is_listed_whole_by_many_at_once() {
    with_pool(MODELLED, async |pool| {
        let all = Vec::from_iter((0..1500).map(|number| format!("films/{number:0100}")));
        all.iter().for_each(|name| pool.add_file(name, b""));
        let list = async |lister: usize| {
            let mut names = Vec::new();
            while names.len() < all.len() {
                pool.add_file(&format!("films/new-{lister}-{}", names.len()), b"");
                let after = names.last().cloned().unwrap_or_default();
                names.extend(pool.names(ListOptions::new().after(after).limit(300)).await);
            }
            assert_eq!(names, all);
        };
        futures_util::future::join_all((0..8).map(list)).await;
    });
}

#[test]
fn a_library_that_is_not_mounted_is_an_error_until_it_is() {
    with_pool(&format!("{TWO_DISKS}{REAL}"), async |pool| {
        pool.assert_unavailable().await;
        fs::create_dir(pool.path("films")).unwrap();
        pool.assert_unavailable().await;
        pool.add_file("films/a", b"film");
        pool.assert_holds("films/a", b"film").await;

        fs::rename(pool.path("films"), pool.path("away")).unwrap();
        fs::create_dir(pool.path("films")).unwrap();
        pool.assert_unavailable().await;
        pool.reopen().await;
        pool.assert_unavailable().await;
        pool.put("stored", b"").await;
        assert_eq!(pool.names(ListOptions::new().after("g")).await, ["stored"]);

        fs::rename(pool.path("away"), pool.path("films")).unwrap();
        pool.assert_holds("films/a", b"film").await;
        fs::rename(pool.path("films/a"), pool.path("films/b")).unwrap();
        pool.assert_lacks("films/a").await;
    });
}

#[test]
fn nothing_is_written_to_a_library_and_nothing_is_hidden_by_one() {
    with_pool(&format!("{TWO_DISKS}{MODELLED}"), async |pool| {
        pool.add_file("films/a", b"film");
        for name in ["films/a", "films/new"] {
            assert!(matches!(
                pool.write(name, WriteOptions::new()).await,
                Err(Error::ReadOnly { .. })
            ));
            assert!(matches!(pool.remove(name).await, Err(Error::ReadOnly { .. })));
        }
        pool.put("music/a", b"").await;
        pool.close();
        for (settings, cause) in [
            (
                format!("{TWO_DISKS}{}", MODELLED.replace("name = 'films'", "name = 'music'")),
                "would hide",
            ),
            (format!("state_dir = 'films/state'\n{MODELLED}"), "inside the library"),
        ] {
            let error =
                Engine::init(&Config::parse(&settings, &pool.folder).unwrap()).await.unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
        assert_eq!(fs::read_dir(pool.path("films")).unwrap().count(), 1);
        pool.reopen().await;
    });
}
