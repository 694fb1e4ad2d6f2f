//! The manual: its generated table of commands, and its links.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::site::Site;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The lines that enclose the generated table.
const START: &str =
    "<!-- Generated from the help. To update: UPDATE_MANUAL=1 cargo test --test cli manual -->\n";
const END: &str = "<!-- End of the generated table. -->\n";

/// The first word of each entry under `heading`, passing over the lines that a description runs on to.
fn entries<'a>(help: &'a str, heading: &str) -> Vec<&'a str> {
    let lines = help.lines().skip_while(|line| *line != heading).skip(1);
    let lines = lines.take_while(|line| !line.is_empty());
    let lines = lines.filter(|line| !line.starts_with(&" ".repeat(7)));
    lines.filter_map(|line| line.split_whitespace().next()).collect()
}

/// The table's row for `command`, or the rows of its subcommands if it has any.
fn rows(site: &Site, command: &[&str]) -> String {
    let help = site.run(&[command, &["-h"]].concat()).text();
    let subcommands = entries(&help, "Commands:");
    if !subcommands.is_empty() {
        let subcommands = subcommands.into_iter().filter(|&name| name != "help");
        return subcommands.map(|name| rows(site, &[command, &[name]].concat())).collect();
    }
    let usage = [command, &entries(&help, "Arguments:")].concat().join(" ").replace(['<', '>'], "");
    let purpose = Vec::from_iter(help.lines().take_while(|line| !line.is_empty())).join(" ");
    let flags = entries(&help, "Options:").into_iter();
    let flags = flags.filter(|flag| !["--config", "-h,"].contains(flag));
    let flags = Vec::from_iter(flags.map(|flag| format!("`{flag}`"))).join(", ");
    format!("| `{usage}` | {purpose} | {flags} |\n")
}

#[test]
fn the_table_of_commands_is_what_the_help_says() {
    let path = Path::new(ROOT).join("docs/reference/cli.md");
    let page = fs::read_to_string(&path).unwrap();
    let (before, rest) = page.split_once(START).unwrap();
    let (found, after) = rest.split_once(END).unwrap();
    let rows = rows(&Site::empty(), &[]);
    let table = format!("\n| Command | Does | Flags |\n|---|---|---|\n{rows}\n");
    if env::var_os("UPDATE_MANUAL").is_some() {
        fs::write(path, [before, START, &table, END, after].concat()).unwrap();
    } else {
        assert!(found == table, "run this test with UPDATE_MANUAL=1, to make the table:\n{table}");
    }
}

fn pages_under(path: PathBuf) -> Vec<PathBuf> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| pages_under(entry.unwrap().path())).collect()
    } else {
        Vec::from_iter(path.extension().is_some_and(|ending| ending == "md").then_some(path))
    }
}

/// A page without its blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    title.chars().filter(|&it| it.is_alphanumeric() || "-_".contains(it)).collect()
}

fn resolves(page: &Path, link: &str) -> bool {
    let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    let is_wanted = |line: &str| line.starts_with('#') && anchor(line) == fragment;
    target.exists() && (fragment.is_empty() || prose(&target).lines().any(is_wanted))
}

#[test]
fn every_relative_link_resolves() {
    let (mut checked, mut broken) = (0, Vec::new());
    for page in ["README.md", "docs"].iter().flat_map(|it| pages_under(Path::new(ROOT).join(it))) {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            checked += 1;
            if !resolves(&page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(checked > 0 && broken.is_empty(), "{broken:#?}");
}
