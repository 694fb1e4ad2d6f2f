//! Numbered segments that are read in order.

use tierstream_config::settings::Backend;

use crate::support::{
    MOST_OF_THE_DISK, ONE_STREAM_DISK, Pool, Server, noise, on_each_backend, wait_until,
};

const SEGMENT_BYTES: usize = 600_000;

fn segment(number: u64) -> Vec<u8> {
    noise(number, SEGMENT_BYTES)
}

/// Has segments 8 to 12 of a title that takes most of the disk's time.
fn serve_title(backend: Backend) -> Server {
    let pool = Pool::new(backend, ONE_STREAM_DISK);
    pool.reconfigure("dram.size", "dram.cache = false\ndram.size");
    let server = pool.serve();
    for number in 8..=12 {
        server.store(&format!("hls/part{number}.ts"), &segment(number));
    }
    server
}

fn play(server: &Server, number: u64, expected: &[u8]) {
    let request = server.get(&format!("hls/part{number}.ts?{MOST_OF_THE_DISK}"));
    request.header("User-Agent", "player").send().expect_body(expected);
}

#[test]
fn they_are_one_stream_which_is_read_ahead_and_keeps_its_place() {
    on_each_backend(|backend| {
        let server = serve_title(backend);
        let (used, read) = (server.used_bytes(), || server.status().devices[0].read_bytes as usize);
        let read_before = read();
        (8..=10).for_each(|number| play(&server, number, &segment(number)));
        wait_until("the next is read ahead", || read() >= read_before + 4 * SEGMENT_BYTES);
        assert_eq!(server.status().streams.active, 1);
        server.get(&format!("hls/part8.ts?{MOST_OF_THE_DISK}")).send().expect(503);

        (11..=12).for_each(|number| play(&server, number, &segment(number)));
        assert!(read() < read_before + 6 * SEGMENT_BYTES, "one was read twice");
        assert_eq!(server.status().admitted, 1);
        server.expect_idle(used);
    });
}

#[test]
fn one_that_is_replaced_or_only_just_made_is_served_as_it_is() {
    on_each_backend(|backend| {
        let server = serve_title(backend);
        (10..=11).for_each(|number| play(&server, number, &segment(number)));
        server.put("hls/part12.ts").send_body(&segment(0)).expect(200);
        play(&server, 12, &segment(0));
        server.get("hls/part13.ts").send().expect(404);
        server.store("hls/part13.ts", &segment(13));
        play(&server, 13, &segment(13));
        assert_eq!(server.status().admitted, 1);
    });
}

#[test]
fn one_that_was_being_recorded_when_its_turn_came_is_served_whole() {
    on_each_backend(|backend| {
        let (server, last) = (serve_title(backend), segment(13));
        let mut upload = server.put("hls/part13.ts?record=true").begin_upload(SEGMENT_BYTES);
        upload.write(&last[..SEGMENT_BYTES / 2]).unwrap();
        (11..=12).for_each(|number| play(&server, number, &segment(number)));
        let size = || server.object("HEAD", "hls/part13.ts").send().header("content-length") != "0";
        wait_until("it has had a checkpoint", size);

        upload.write(&last[SEGMENT_BYTES / 2..]).unwrap();
        upload.reply().unwrap().expect(201);
        play(&server, 13, &last);
    });
}
