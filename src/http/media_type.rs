//! Objects' media types: which are kept, which are guessed, and which a browser may be trusted with.

use hyper::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderMap, HeaderValue};

use crate::object::ObjectInfo;

const UNKNOWN: &str = "application/octet-stream";

/// Where `mime_guess` has nothing, or not what players expect.
const FOR_PLAYERS: [(&str, &str); 6] = [
    ("m2ts", "video/mp2t"),
    ("m3u8", "application/vnd.apple.mpegurl"),
    ("m4a", "audio/mp4"),
    ("m4s", "video/iso.segment"),
    ("mpd", "application/dash+xml"),
    ("ts", "video/mp2t"),
];

/// The type to serve an object with.
fn of(info: &ObjectInfo) -> HeaderValue {
    let stored = info.content_type.as_deref().and_then(|text| HeaderValue::from_str(text).ok());
    stored.unwrap_or_else(|| HeaderValue::from_static(guess(&info.name)))
}

fn guess(name: &str) -> &'static str {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let known = FOR_PLAYERS.iter().find(|(known, _)| known.eq_ignore_ascii_case(extension));
    let known = known.map(|&(_, media_type)| media_type);
    known.or_else(|| mime_guess::from_ext(extension).first_raw()).unwrap_or(UNKNOWN)
}

/// Whether an upload's type says anything. Clients send these two when they have not been told one,
/// and a guess from the name is better than either.
pub(super) fn is_worth_storing(media_type: &str) -> bool {
    !matches!(essence(media_type).as_str(), "" | UNKNOWN | "application/x-www-form-urlencoded")
}

/// Adds the type of an object, and what keeps it from running scripts in the server's origin.
pub(super) fn describe(object: &ObjectInfo, headers: &mut HeaderMap) {
    let media_type = of(object);
    if !is_inert(&media_type) {
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    }
    headers.insert(CONTENT_TYPE, media_type);
}

/// Whether a browser that opens this type runs no script from it: audio, video and raster images.
fn is_inert(media_type: &HeaderValue) -> bool {
    let text = media_type.to_str().unwrap_or_default();
    let essence = essence(text);
    // A browser takes the last type of a list, and opens anything `+xml` as a document.
    ["audio/", "video/", "image/"].iter().any(|kind| essence.starts_with(kind))
        && !essence.contains("xml")
        && !text.contains(',')
}

/// The type without its parameters.
fn essence(media_type: &str) -> String {
    media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guesses_are_what_players_expect() {
        for (name, media_type) in [
            ("Amélie (2001).mkv", "video/x-matroska"),
            ("live/00001.TS", "video/mp2t"),
            ("live/index.m3u8", "application/vnd.apple.mpegurl"),
            ("a.m4s", "video/iso.segment"),
            ("a.mpd", "application/dash+xml"),
            ("a.webm", "video/webm"),
            ("a.b.MP4", "video/mp4"),
            ("a.vtt", "text/vtt"),
            ("mp4", UNKNOWN),
            ("a.mp4/notes", UNKNOWN),
        ] {
            assert_eq!(guess(name), media_type);
        }
    }

    #[test]
    fn only_sound_and_pictures_escape_the_sandbox() {
        let is_inert = |text| is_inert(&HeaderValue::from_static(text));
        for inert in ["video/mp4", "Audio/Ogg; codecs=opus", "image/png"] {
            assert!(is_inert(inert), "{inert}");
        }
        for active in
            ["text/html", "image/SVG+XML", "video/x+xml", "video/mp4;a=b,text/html", UNKNOWN, ""]
        {
            assert!(!is_inert(active), "{active}");
        }
    }
}
