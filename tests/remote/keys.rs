//! Keys that other clients make, and that no object could have as its name.

use serde_json::{Value, json};

use crate::ceph::Ceph;
use crate::{node, rule};

fn put_empty(ceph: &Ceph, key: &str) {
    ceph.curl(&format!("/{key}"), &["-X", "PUT", "-H", "Content-Length: 0"]);
}

pub(crate) fn a_folders_marker_does_not_repeat_the_object_of_its_name(ceph: &Ceph) {
    for key in ["marked/a", "marked/a/", "marked/a/b", "marked/c"] {
        put_empty(ceph, key);
    }
    let server = node(ceph.gateway, &rule("marked/", "read-only")).serve();
    let page = |query| {
        let reply = server.request("GET", &format!("/api/objects?prefix=marked/{query}")).send();
        let page: Value = reply.expect(200).json();
        let names = page["objects"].as_array().unwrap().iter().map(|it| &it["name"]);
        json!([Vec::from_iter(names), page["folders"], page["next"]])
    };
    assert_eq!(page("a/"), json!([["marked/a/b"], null, null]));
    assert_eq!(page("&limit=2"), json!([["marked/a", "marked/a/b"], null, "marked/a/b"]));
    assert_eq!(page("&after=marked/a"), json!([["marked/a/b", "marked/c"], null, null]));
    assert_eq!(page("&delimiter=/"), json!([["marked/a", "marked/c"], ["marked/a/"], null]));
}

pub(crate) fn a_key_that_fails_its_page_is_not_taken_for_an_outage(ceph: &Ceph) {
    ceph.put("odd/fine", b"fine");
    let server = node(ceph.gateway, &rule("odd/", "read-only")).serve();
    put_empty(ceph, "odd/a%09b");
    let listing = server.request("GET", "/api/objects?prefix=odd/").send();
    let reply = server.get("odd/fine").send();
    ceph.curl("/odd/a%09b", &["-X", "DELETE"]);
    assert!(listing.status == 503 && listing.text().contains("rename that key"));
    reply.expect_body(b"fine");
}
