//! The listing, the status, the health check and the index.

use serde::Deserialize;
use tierstream::{ObjectInfo, Tier};

use crate::support::{QUICK_DISK, Server, on_each_backend};

#[derive(Deserialize)]
struct Listing {
    objects: Vec<ObjectInfo>,
    next: Option<String>,
}

fn list(server: &Server, query: &str) -> (Vec<String>, Option<String>) {
    let reply = server.request("GET", &format!("/api/objects?{query}")).send();
    let Listing { objects, next } = reply.expect(200).json();
    (objects.into_iter().map(|object| object.name).collect(), next)
}

#[test]
fn a_listing_is_filtered_and_paged() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        assert_eq!(list(&server, ""), (Vec::new(), None));
        for name in ["b/2", "b/1", "a%20b", "b/3", "a+b"] {
            server.store(name, b"data");
        }
        let cases: [(_, &[_], _); 7] = [
            ("", &["a b", "a+b", "b/1", "b/2", "b/3"], None),
            ("prefix=b/&limit=2", &["b/1", "b/2"], Some("b/2")),
            ("prefix=b/&limit=2&after=b%2F2", &["b/3"], None),
            ("prefix=b/&limit=3", &["b/1", "b/2", "b/3"], None),
            ("prefix=a+", &["a b"], None),
            ("prefix=a%2B&after=&limit=99999", &["a+b"], None),
            ("prefix=c", &[], None),
        ];
        for (query, names, next) in cases {
            let listed = list(&server, query);
            assert_eq!(listed.0, names, "{query}");
            assert_eq!(listed.1.as_deref(), next, "{query}");
        }
        for query in ["limit=0", "limit=-1", "limit=all", "prefix=%FF"] {
            let reply = server.request("GET", &format!("/api/objects?{query}")).send();
            reply.expect_problem(400, "invalid");
        }
    });
}

#[test]
fn a_page_has_a_thousand_objects_at_most() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        std::thread::scope(|scope| {
            for first in 0..7 {
                let server = &server;
                let names = (first..1001).step_by(7).map(|number| format!("{number:04}"));
                scope.spawn(move || names.for_each(|name| drop(server.store(&name, b""))));
            }
        });
        for query in ["", "limit=1001"] {
            let (names, next) = list(&server, query);
            assert_eq!((names.len(), next.as_deref()), (1000, Some("0999")));
        }
        assert_eq!(list(&server, "after=0999"), (vec!["1000".to_owned()], None));
    });
}

#[test]
fn the_server_describes_itself() {
    on_each_backend(|backend| {
        let server = Server::start(backend, QUICK_DISK);
        assert_eq!(server.request("GET", "/healthz").send().expect(200).text(), "ok\n");
        let index = server.request("GET", "/api").send().expect(200);
        assert!(index.header("content-type").starts_with("text/plain"));
        for route in ["/objects/NAME", "/api/objects", "/api/status", "/metrics", "/healthz"] {
            assert!(index.text().contains(route), "{route}");
        }

        server.store("a", &[1; 10_000]);
        let status = server.status();
        assert_eq!((status.objects, status.dram.size_bytes), (1, 32 << 20));
        let disk = &status.devices[0];
        assert_eq!((disk.tier, disk.modelled), (Tier::Disk, true));
        assert!(disk.used_bytes > 10_000 && disk.written_bytes >= disk.used_bytes, "{disk:?}");
    });
}

#[test]
fn a_stream_does_not_end_past_its_object() {
    let server = Server::start(tierstream_config::settings::Backend::Auto, QUICK_DISK);
    let size = 4080 * 5000 + 1;
    server.store("film", &vec![0; size]);
    let _viewer = server.get("film").watch();
    let page: serde_json::Value = server.request("GET", "/api/streams").send().json();
    assert_eq!(page["streams"][0]["end_bytes"], size);
}
