//! Stores that are stricter or slower than Ceph, and machines that lack something.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;
use std::time::Duration;

use tierstream::ConditionKind::{BackgroundWorkFailing, RemoteUnavailable};

use crate::mock::{Answer, Mock};
use crate::rule;
use crate::support::{Pool, noise};

/// Longer than a read may be silent.
const LONG_SILENCE: Duration = Duration::from_secs(22);

fn node(store: &Mock, usage: &str) -> Pool {
    let model = "model = { bandwidth = '100 MB/s', latency = '5 ms' }\n";
    crate::node(store.address, &[model, &rule("", usage)].concat())
}

fn refusal(code: &str, message: &str) -> Answer {
    (400, format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>"))
}

/// What `tierstream put` says if it fails, with these variables alone.
fn put(pool: &Pool, variables: &[(&str, &str)]) -> Result<(), String> {
    let mut command = pool.command(env!("CARGO_BIN_EXE_tierstream"));
    command.env_clear().envs(variables.iter().copied()).args(["put", "tierstream.toml", "a"]);
    let output = command.output().unwrap();
    output.status.success().then_some(()).ok_or_else(|| String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_key_in_the_file_replaces_only_the_credentials_of_the_environment() {
    let store = Mock::start(|_| None);
    let variables = [
        ("AWS_SESSION_TOKEN", "of-another-key"),
        ("AWS_CHECKSUM_ALGORITHM", "sha256"),
        ("AWS_SERVER_SIDE_ENCRYPTION", "aws:kms"),
        ("AWS_SSE_KMS_KEY_ID", "our-kms-key"),
    ];
    put(&node(&store, "write-through"), &variables).unwrap();
    let head = &store.requests("put /media/a ")[0];
    assert!(head.contains("x-amz-checksum-sha256") && head.contains("our-kms-key"), "{head}");
    assert!(!head.contains("of-another-key"), "{head}");
}

#[test]
fn a_bucket_with_object_lock_is_told_of_the_checksum_that_it_needs() {
    let store = Mock::start(|head| {
        let lacks_checksum = head.starts_with("put") && !head.contains("x-amz-checksum-");
        lacks_checksum.then(|| refusal("InvalidRequest", "Object Lock needs a checksum"))
    });
    let pool = node(&store, "write-through");
    let said = put(&pool, &[]).unwrap_err();
    assert!(said.contains(r#"`checksum = "sha256"`"#), "{said}");
    pool.reconfigure("[remote]", "[remote]\nchecksum = 'sha256'");
    put(&pool, &[]).unwrap();
}

#[test]
fn plain_http_needs_no_certificates() {
    let store = Mock::start(|_| None);
    let no_certificates = [("SSL_CERT_FILE", "/dev/null")];
    put(&node(&store, "write-through"), &no_certificates).unwrap();
}

#[test]
fn a_store_that_fails_and_the_backups_that_wait_for_it_are_conditions() {
    let is_down = Arc::new(AtomicBool::new(false));
    let store = Mock::start({
        let is_down = is_down.clone();
        move |_| is_down.load(SeqCst).then(|| refusal("InvalidBucketState", ""))
    });
    let server = node(&store, "backup").serve();
    is_down.store(true, SeqCst);
    server.store("a", b"to be backed up");
    assert_eq!(server.expect_condition(RemoteUnavailable).subject.unwrap(), "s3://media");
    assert!(server.expect_condition(BackgroundWorkFailing).cause.contains("only in the pool"));

    is_down.store(false, SeqCst);
    server.expect_no_condition(BackgroundWorkFailing);
    server.expect_no_condition(RemoteUnavailable);
}

#[test]
#[ignore = "waits for 22 s"]
fn completing_an_upload_may_take_longer_than_an_answer() {
    let store = Mock::start(|head| {
        if head.starts_with("post /media/a?uploadid") {
            sleep(LONG_SILENCE);
        }
        None
    });
    node(&store, "write-through").serve().store("a", &noise(1, 9_000_000));
    assert_eq!(store.requests("post /media/a?uploadid").len(), 1);
}

#[test]
#[ignore = "waits for 20 s"]
fn a_read_that_meets_silence_is_made_again() {
    let is_first = AtomicBool::new(true);
    let store = Mock::start(move |head| {
        if head.starts_with("get /media/a ") && is_first.swap(false, SeqCst) {
            sleep(LONG_SILENCE);
        }
        let status = if head.starts_with("get") { 206 } else { 200 };
        head.contains(" /media/a ").then(|| (status, "film".to_owned()))
    });
    let server = node(&store, "read-only").serve();
    server.get("a").send().expect_body(b"film");
    assert_eq!(store.requests("get /media/a ").len(), 2);
}
