//! Spellings of sizes, rates, shares, durations and classes.

use std::fmt::Debug;
use std::str::FromStr;
use std::time::Duration;

use tierstream_config::{Class, Rate, Share, Size, UnitError};

use crate::{assert_refused, settings};

#[track_caller]
fn assert_unreadable<T: FromStr<Err = UnitError> + Debug>(texts: &[&str], words: &str) {
    for text in texts {
        let message = text.parse::<T>().expect_err(text).to_string();
        assert!(message.contains(words), "no {words:?} in: {message}");
    }
}

#[test]
fn sizes_read_in_the_usual_spellings() {
    let cases: &[(u64, &[&str])] = &[
        (
            20_000_000_000,
            &["20GB", "20 gb", "20 Gb", "20G", " 20\u{a0}GB ", "20\u{202f}gigabytes", "2e10"],
        ),
        (3 << 39, &["1.5 TiB", "1,5 TiB", "1.5Ti", "1.500 tib", "1536 gibibytes"]),
        (
            64_000_000,
            &["64M", "64m", "64000000", "64_000_000", "64,000,000 B", "64 000 000", "64.000.000"],
        ),
        (125_000_000, &["0,125 GB", ".125 GB", "1 Gbit", "+125 MB"]),
        (1_234_500, &["1,234.5 kB"]),
        (1_000_000_000_000_000_000, &["1EB"]),
        (u64::MAX, &["18446744073709551615"]),
        (0, &["0", "0 MB"]),
    ];
    for &(bytes, texts) in cases {
        for text in texts {
            assert_eq!(text.parse(), Ok(Size::from_bytes(bytes)), "{text}");
        }
    }
}

#[test]
fn bad_sizes_say_why() {
    let malformed =
        ["", "GB", "1 GB/s", "1.2.3 GB", "1 2 GB", "1,2,3", "1 GBs 2", "1,.5 GB", "inf"];
    assert_unreadable::<Size>(&malformed, "is not a size");
    assert_unreadable::<Size>(&["-1 GB"], "negative");
    assert_unreadable::<Size>(&["1.5", "0.5 B"], "whole number");
    assert_unreadable::<Size>(&["16 EiB", "18446744073709551616", "1e99"], "out of range");
    assert_unreadable::<Size>(&["1,500 GB"], r#"write "1500 GB" or "1.5 GB""#);
    assert_unreadable::<Size>(&["10,000 MB"], r#"write "10000 MB" or "10 MB""#);
}

#[test]
fn rates_tell_bits_from_bytes() {
    let cases: &[(u64, &[&str])] = &[
        (
            1_000_000,
            &[
                "8Mbit/s",
                "8 Mbps",
                "8 mbps",
                "8 Mb/s",
                "8mbit",
                "8 MBit/s",
                "8 megabits per second",
            ],
        ),
        (1_000_000, &["1MB/s", "1 MBps", "1 MB/S", "1 MB / sec", "1\u{a0}Mbyte/s", "1000000 B/s"]),
        (62_500, &["500 kbps", "500 Kbps", "500 kb/s", "62.5 KB/s"]),
        (1 << 20, &["1 MiB/s", "8 Mibit/s", "8 Mib/s"]),
        (1_000_000_000_000, &["1 TB/s"]),
        (1, &["8 bps"]),
    ];
    for &(bytes, texts) in cases {
        for text in texts {
            assert_eq!(text.parse().map(Rate::bytes_per_second), Ok(bytes), "{text}");
        }
    }
}

#[test]
fn bad_rates_say_why() {
    assert_unreadable::<Rate>(
        &["8M", "8 mb/s", "8 MBPS", "8 M/s"],
        r#"write "8 Mbit/s" or "8 MB/s""#,
    );
    assert_unreadable::<Rate>(&["8000"], r#"write "8000 bit/s" or "8000 B/s""#);
    assert_unreadable::<Rate>(&["0", "0 MB/s", "1 bit/s", "1.1 TB/s"], "between 1 B/s and 1 TB/s");
    assert_unreadable::<Rate>(&["fast", "8 MB/min", "25 fps"], "is not a rate");
}

#[test]
fn a_refusal_is_one_short_line_whatever_the_input() {
    let message = "x\u{1b}".repeat(100_000).parse::<Rate>().unwrap_err().to_string();
    assert!(message.len() < 400 && !message.contains(char::is_control), "{message}");
}

#[test]
fn durations_read_in_the_usual_spellings() {
    let cases: &[(u64, &[&str])] = &[
        (450, &["0.45 ms", "0,45ms", "450 µs", "450us", "450 microseconds"]),
        (300_000_000, &["5 min", "5m", "5\u{a0}Minutes", "300 SEC", "300000 milliseconds"]),
        (3_600_000_000, &["1h", "0h60m", "0H60M", "0.5 hours, 30 min"]),
        (0, &["0", "0 s"]),
    ];
    for &(micros, texts) in cases {
        for text in texts {
            let read = settings(&format!("server.stop_within = '{text}'")).server.stop_within;
            assert_eq!(read, Duration::from_micros(micros), "{text}");
        }
    }
    let pause = |text| settings(&format!("admission.pause_after = '{text}'")).admission.pause_after;
    assert_eq!(pause("1h30m").as_secs(), 5_400);
    assert_eq!(pause("1 day").as_secs(), 86_400);
}

#[test]
fn bad_durations_say_why() {
    for (value, words) in [
        ("30", r#"write "30 s" or "30 ms""#),
        ("'5M'", r#"write "5 min" or "5 months""#),
        ("'1h30'", "is not a duration"),
        ("'5 min. 30 s'", "is not a duration"),
        ("'5 parsecs'", "is not a duration"),
        ("'-1 s'", "negative"),
        ("'30 days'", "from 0s to 1h"),
        ("'999999 years'", "out of range"),
    ] {
        assert_refused(&format!("server.stop_within = {value}"), 1, words);
    }
}

#[test]
fn shares_need_a_percent_sign() {
    for (text, fraction) in [("3%", 0.03), ("2,5 %", 0.025), ("100 percent", 1.0), ("0", 0.0)] {
        assert_eq!(text.parse().map(Share::fraction), Ok(fraction), "{text}");
    }
    assert_unreadable::<Share>(&["0.5"], r#"write "50%" or "0.5%""#);
    assert_unreadable::<Share>(&["3"], "no percent sign");
    assert_unreadable::<Share>(&["101%"], "between 0% and 100%");
    assert_eq!(Share::from_fraction(0.07).unwrap().to_string(), "7%");
    assert_eq!([-0.1, 1.1, f64::NAN].map(Share::from_fraction), [None; 3]);
}

#[test]
fn display_picks_a_readable_unit() {
    for (bytes, text) in [
        (0, "0 B"),
        (999, "999 B"),
        (1001, "1 kB"),
        (4096, "4 KiB"),
        (999_999, "1 MB"),
        (1_234_567, "1.23 MB"),
        (256 << 20, "256 MiB"),
        (8_000_000_000_000, "8 TB"),
        (u64::MAX, "18.45 EB"),
    ] {
        assert_eq!(Size::from_bytes(bytes).to_string(), text);
    }
    assert_eq!(format!("{:>9}", Rate::from_bytes_per_second(500_000).unwrap()), " 500 kB/s");
}

#[test]
fn serde_sees_numbers_and_names() {
    let values = (Size::kib(1), Rate::from_bytes_per_second(5).unwrap(), Class::BestEffort);
    let json = r#"[1024,5,"best-effort"]"#;
    assert_eq!(serde_json::to_string(&values).unwrap(), json);
    assert_eq!(serde_json::from_str::<(Size, Rate, Class)>(json).unwrap(), values);
    assert!(serde_json::from_str::<Rate>("0").is_err());
}

#[test]
fn classes_sort_by_urgency_and_read_their_names() {
    let classes = [Class::Interactive, Class::Stream, Class::BestEffort, Class::Background];
    assert!(classes.is_sorted());
    for class in classes {
        assert_eq!(class.name().parse(), Ok(class));
    }
    assert_eq!("Best_Effort".parse(), Ok(Class::BestEffort));
    assert_unreadable::<Class>(&["backgrund"], "did you mean `background`?");
}
