//! A trace that cannot be played is refused with its line, the cause and the cure.

use crate::{DISKSIM, FIO2, FIO3, FLAT, MQSIM, MSR, command, run};

#[track_caller]
fn assert_refused(trace: impl AsRef<[u8]>, flags: &[&str], words: &str) {
    let output = run(FLAT, trace, flags);
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.contains(words), "no {words:?} in: {message}");
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{message}");
}

#[test]
fn a_bad_line_is_named_by_number_even_if_it_is_the_first() {
    for (trace, from, to, words) in [
        (MSR, "Write", "Wrote", "trace: line 2: the type is \"Wrote\"; write Read"),
        (MSR, "Read", "Red", "line 1: the type is \"Red\""),
        (MSR, ",2048,60000", "", "line 1: \"128166410318061256,web,3,Read,4096\" is in no known"),
        (MSR, ",1024,40000", "", "line 2: it has 5 fields, but an MSR Cambridge trace has 7"),
        (MSR, "4096", "-4096", "line 1: the offset is \"-4096\""),
        (MSR, "2048", "2.000", "line 1: the size is \"2.000\""),
        (MSR, "128166410318061256", "1.28166E+17", "a spreadsheet may have dropped"),
        (MSR, "128166410328061256", "#VALUE!", "line 2: the timestamp is \"#VALUE!\""),
        (MSR, "1024", "600000", "line 2: the request is for 600 kB"),
        (MSR, "128166410328061256", "228166410328061256", "line 2: it comes more than 10 years"),
        (DISKSIM, " 4000.00000", " NaN", "line 2: the service time is \"NaN\""),
        (DISKSIM, " 4000.00000", " 4,000", "line 2: the service time is \"4,000\""),
        (DISKSIM, "5.00000", "1e300", "line 2: the idle time"),
        (MQSIM, "2 0\n", "2 7\n", "line 2: the type is \"7\""),
        (MQSIM, " 100 ", " 18446744073709551615 ", "line 2: the offset of"),
        (FIO2, "write", "scribble", "line 6: fio has no action \"scribble 51200 1024\""),
        (FIO3, "close", "wait 5 0", "line 6: fio has no action"),
        (FIO3, "version 3", "version 4", "line 1: \"fio version 4 iolog\" is an unknown version"),
    ] {
        assert_refused(trace.replace(from, to), &[], words);
    }
    assert_refused(format!("Title\r\n\r\n{MQSIM}oops\r\n"), &[], "line 5: it has 1 field,");
    assert_refused(format!("{FIO2}{FIO3}"), &[], "line 8: it starts a fio log of version 3");
    assert_refused(MQSIM, &["--format", "disksim"], "line 1: it has 5 fields");
}

#[test]
fn a_file_that_is_no_trace_is_told_apart() {
    assert_refused("", &[], "no reads or writes");
    assert_refused("fio version 2 iolog\nf add\n", &[], "no reads or writes");
    assert_refused("17\n4\n", &[], "line 1: \"17\" is in no known format");
    assert_refused("some prose\n".repeat(2) + "\0", &[], "line 3: it is not text");
    assert_refused(b"\x1f\x8b\x08\0", &[], "gzip -dc");
    assert_refused("x".repeat(100_000), &[], "line 1: it is longer than 8192 bytes");
}

#[test]
fn the_number_of_devices_is_bounded() {
    let trace: String = (0..1025).map(|device| format!("0 {device} 0 1 1\n")).collect();
    assert_refused(&trace, &[], "line 1025: the trace names more than 1024");
    assert!(run(FLAT, trace, &["--one-device"]).status.success());
}

#[test]
fn a_missing_trace_or_model_is_named() {
    for (arguments, words) in [
        (["no.trace", "--model", "nvme"], "cannot read no.trace"),
        ([".", "--model", "nvme"], "name a file"),
        (["-", "--model", "no.toml"], "no.toml: cannot read the model"),
        (["-", "--model", "nvm"], "did you mean `nvme`?"),
    ] {
        let output = command().args(arguments).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(words) && output.status.code() == Some(1), "{message}");
    }
}
