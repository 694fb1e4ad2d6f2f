//! Traces as editors, shells and spreadsheets save them give the result of the clean file.

use crate::{DISKSIM, MQSIM, MSR, SAMPLES, report};

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn encodings_line_ends_and_padding_change_nothing() {
    for (format, trace) in SAMPLES {
        let (clean, marked) = (report(trace, &[]), format!("\u{feff}{trace}"));
        let variants: [Vec<u8>; 14] = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(trace, u16::to_le_bytes),
            utf16(trace, u16::to_be_bytes),
            marked.into(),
            trace.replace('\n', "\r\n").into(),
            trace.replace('\n', "\r").into(),
            trace.replace('\n', " \n\n# 1 2 3\n,,,\n\t").into(),
            trace.replace(' ', "\u{a0}").into(),
            trace.replace(' ', "\t").into(),
            trace.trim_end().into(),
            trace.to_uppercase().into(),
            format!("Taken on 3 May 2024\n\n{trace}\u{1a}").into(),
            [b"Trac\xe9\n", trace.as_bytes()].concat(),
        ];
        for (number, variant) in variants.iter().enumerate() {
            assert_eq!(report(variant, &[]), clean, "{format}, variant {number}");
        }
    }
}

#[test]
fn a_spreadsheets_separators_quotes_and_numbers_change_nothing() {
    let quoted = MSR.replace(',', "\",\"").replace("\n1", "\"\n\"1").replace("40000", "40000\"");
    for (clean, variant) in [
        (MSR, MSR.replace(',', ";")),
        (MSR, MSR.replace(',', "\t")),
        (MSR, MSR.replace(',', ", ")),
        (MSR, MSR.replace('\n', ",,\n")),
        (MSR, MSR.replace("web", "\"web, east\"")),
        (MSR, MSR.replace("4096", "4096.0").replace("2048", "2.0480E+03")),
        (MSR, MSR.replace("web,3,W", "WEB,3.0,W")),
        (MSR, format!("\"{quoted}")),
        (MQSIM, format!("time,device,sector,size,type\n{}", MQSIM.replace(' ', ","))),
        (DISKSIM, DISKSIM.replace('.', ",")),
    ] {
        assert_eq!(report(&variant, &[]), report(clean, &[]), "{variant}");
    }
}

#[test]
fn a_header_may_move_and_add_columns_and_come_again() {
    let header = "Row,Timestamp,Host name,DiskNumber,Type,Size,Offset,response_time\n";
    let trace = format!(
        "{header}0,128166410318061256,web,3,Read,2048,4096,60000\n\
         \u{feff}{header}1,128166410328061256,web,3,Write,1024,51200,40000\n"
    );
    assert_eq!(report(trace, &[]), report(MSR, &[]));
}
