//! The dashboard in Chromium. With `SCREENSHOTS=FOLDER`, pictures of it are left there.

use std::fs;
use std::path::Path;

use tierstream_config::settings::Backend;

use crate::browser::Browser;
use crate::shell;
use crate::support::{FILM_BYTES, ONE_STREAM_DISK, QUICK_DISK, Server, noise, wait_until};

const MARKUP: &str = "<img src=x onerror=document.title='owned'>";
const MARKUP_IN_URL: &str = "%3Cimg%20src=x%20onerror=document.title='owned'%3E";
const FAST: &str = "[fast]\ndevices = [{ path = 'fast', size = '256 MB', model = 'nvme' }]\n";

fn store_video(server: &Server, name: &str) {
    let film = "-v error -f lavfi -i testsrc2=size=320x180:duration=20 -deadline realtime -c:v libvpx film.webm";
    shell(&server.pool, "ffmpeg", film);
    server.store(name, &fs::read(server.pool.path("film.webm")).unwrap());
}

fn play_and_seek(browser: &Browser) {
    browser.click("#listing button[value$='.webm']");
    browser.wait_for("document.querySelector('video')?.currentTime > 0");
    browser.value("document.querySelector('video').currentTime = 15");
    browser.wait_for("document.querySelector('video').currentTime > 15");
}

/// Also checks that nothing makes the page scroll sideways.
fn look_at_each_size(browser: &Browser, view: &str) {
    for (device, width, height) in [("phone", 360, 1800), ("desktop", 1280, 1100)] {
        browser.emulate(width, height);
        assert_eq!(
            browser.value("document.documentElement.scrollWidth <= innerWidth"),
            true,
            "{view} on a {device}"
        );
        if let Some(folder) = std::env::var_os("SCREENSHOTS") {
            browser.photograph(&Path::new(&folder).join(format!("{view}-{device}.png")));
        }
    }
}

#[test]
#[ignore = "needs Chromium and ffmpeg"]
fn it_shows_streams_and_refusals_plays_video_and_keeps_names_as_text() {
    let server = Server::start(Backend::Auto, &[FAST, ONE_STREAM_DISK].concat());
    let (name, browser) = (format!("films/{}{MARKUP_IN_URL}", "long".repeat(40)), Browser::start());
    server.store(&name, &noise(1, 5 * FILM_BYTES));
    store_video(&server, "films/clip.webm");
    let viewer = server.get(&format!("{name}?rate=10MB/s")).watch();
    server.get(&format!("{name}?rate=10MB/s")).header("User-Agent", "b").send().expect(503);

    browser.open(&format!("http://{}/", server.address));
    for (part, text) in
        [("#streams", MARKUP), ("#refusals", MARKUP), ("#devices", "sound"), ("#active", "1 with")]
    {
        browser.wait_for_text(part, text);
    }
    browser.wait_for_text("#alerts", "lately been refused");
    browser.wait_for_text("#alerts code", "tierstream plan");
    look_at_each_size(&browser, "overview");
    drop(viewer);
    browser.wait_for_text("#active", "0 with");

    browser.click("a[href='#objects']");
    browser.click("#listing a.folder");
    browser.wait_for_text("#listing", MARKUP);
    look_at_each_size(&browser, "objects");
    play_and_seek(&browser);
    browser.click("#close");
    server.expect_idle(server.used_bytes());

    assert_eq!(browser.value("document.title"), "tierstream");
    let elsewhere =
        "performance.getEntriesByType('resource').filter((it) => !it.name.startsWith(origin))";
    assert_eq!(
        [browser.value(elsewhere), browser.errors()],
        [serde_json::json!([]), serde_json::json!([])]
    );
}

#[test]
#[ignore = "needs Chromium and ffmpeg"]
fn with_protected_reads_it_asks_for_the_token_and_keeps_it_out_of_urls() {
    let server = Server::start(Backend::Auto, QUICK_DISK);
    store_video(&server, "clip.webm");
    let (pool, token) = (server.pool.clone(), "a-token-that-is-long-enough");
    drop(server);
    pool.reconfigure("[server]", &format!("[server]\ntoken = '{token}'\nprotect_reads = true"));
    let (server, browser) = (pool.serve(), Browser::start());

    browser.open(&format!("http://{}/#objects", server.address));
    for (given, shown) in [("wrong", "wrong-token"), (token, "objects")] {
        browser.wait_for("!document.getElementById('sign-in').hidden");
        browser.value(&format!("document.getElementById('token').value = '{given}'"));
        browser.click("#sign-in button");
        browser.wait_for(&format!("!document.getElementById('{shown}').hidden"));
    }
    play_and_seek(&browser);
    let address = browser.value("document.querySelector('video').src").as_str().unwrap().to_owned();
    let ticket = address.split_once('?').unwrap().1;
    assert!(!address.contains(token));
    server.get(&format!("clip.webm?{ticket}")).send().expect(200);
    server.get(&format!("other?{ticket}")).send().expect(401);
    server.object("DELETE", &format!("clip.webm?{ticket}")).send().expect(401);
}

#[test]
#[ignore = "needs Chromium"]
fn stored_pages_run_no_script_and_other_sites_cannot_use_the_api() {
    let [server, other] = [(); 2].map(|()| Server::start(Backend::Auto, QUICK_DISK));
    let (browser, url) = (Browser::start(), format!("http://{}", server.address));
    let script = "<script>document.documentElement.id = 'owned'</script>";
    server.store("page.html", format!("<p>text</p>{script}").as_bytes());
    server.store(
        "page.svg",
        format!("<svg xmlns='http://www.w3.org/2000/svg'>{script}</svg>").as_bytes(),
    );
    for page in ["page.html", "page.svg"] {
        browser.open(&format!("{url}/objects/{page}"));
        assert_eq!(
            browser.value("[document.querySelectorAll('script').length, document.documentElement.id, origin].join()"),
            "1,,null"
        );
    }

    // A plain text answer has no policy of its own, and so stands for any page of its origin.
    let attempts = format!(
        "Promise.allSettled([fetch('{url}/api/scrub', {{method: 'POST', mode: 'no-cors'}}), fetch('{url}/api/status'), \
         fetch('{url}/objects/page.svg', {{method: 'DELETE'}})]).then((all) => all.map((it) => it.status).join())"
    );
    browser.open(&format!("http://{}/healthz", other.address));
    assert_eq!(browser.value(&attempts), "fulfilled,rejected,rejected");
    browser.open(&format!("http://other.test:{}/healthz", server.address.port()));
    assert_eq!(browser.value("fetch('/api/objects').then((it) => it.status)"), 403);
    let status = server.status();
    assert_eq!((status.objects, status.scrub.running, status.scrub.finished_at), (2, false, None));

    browser.open(&format!("{url}/healthz"));
    assert_eq!(browser.value(&attempts), "fulfilled,fulfilled,fulfilled");
    wait_until("its own page has begun a scrub", || server.status().scrub.finished_at.is_some());
}
