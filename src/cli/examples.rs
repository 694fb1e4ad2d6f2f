//! The examples that end each command's `--help`.
//!
//! They are in one table so that a test can parse them all, and see that no command is without one.

use clap::Command;

/// What an example does, and the line to type.
type Example = (&'static str, &'static str);

/// By the words that name the command.
#[rustfmt::skip]
const EXAMPLES: &[(&str, &[Example])] = &[
    ("tierstream", &[
        ("See what it does, with no set-up", "tierstream demo"),
        ("Make a small pool here, and serve it", "tierstream serve"),
        ("Store a file", "tierstream put film.mp4 films/a.mp4"),
        ("Play it at a reserved rate", "tierstream get films/a.mp4 - --rate 8Mbit/s | mpv -"),
        ("See a command's flags and examples", "tierstream help serve"),
    ]),
    ("tierstream demo", &[
        ("Play 48 viewers under three policies, in about half a minute", "tierstream demo"),
    ]),
    ("tierstream init", &[
        ("Format the devices that tierstream.toml lists", "tierstream init"),
        ("Or those of another file", "tierstream init --config /etc/tierstream/tierstream.toml"),
    ]),
    ("tierstream profile", &[
        ("Measure rates and access times; stop the server first", "tierstream profile"),
        ("Find the geometry too, and plot it", "tierstream profile --deep --html disks.html"),
        ("Profile a model, with no pool", "tierstream profile --model st39102lw-ultra2"),
    ]),
    ("tierstream serve", &[
        ("Serve the pool of tierstream.toml, or make a small one here", "tierstream serve"),
        ("Serve the files of a folder, in place", "tierstream serve ~/films"),
        ("Also show them to a media server, as files", "tierstream serve ~/films --mount view"),
        ("Use another port", "tierstream serve --listen 127.0.0.1:8080"),
    ]),
    ("tierstream mount", &[
        ("Show the objects in the empty folder `view`, until Ctrl-C", "tierstream mount view"),
    ]),
    ("tierstream put", &[
        ("Store a file", "tierstream put film.mp4 films/a.mp4"),
        ("Store the rate to play it at", "tierstream put film.mp4 films/a.mp4 --play-rate 8Mbit/s"),
        ("Record a pipe at a reserved rate", "tierstream put - cameras/door/take.ts --record --rate 4Mbit/s"),
    ]),
    ("tierstream get", &[
        ("Copy an object to a file", "tierstream get films/a.mp4 copy.mp4"),
        ("Play it at a reserved rate", "tierstream get films/a.mp4 - --rate 8Mbit/s | mpv -"),
    ]),
    ("tierstream ls", &[
        ("List the names that start with films/", "tierstream ls films/"),
        ("List footage from some time on", "tierstream ls cameras/ --from 2026-12-24T17:30:00Z"),
    ]),
    ("tierstream rm", &[
        ("Remove two objects", "tierstream rm films/a.mp4 films/b.mp4"),
    ]),
    ("tierstream hold", &[
        (
            "Keep a quarter of an hour of one camera",
            "tierstream hold cameras/door/ --from 2026-12-24T17:30:00Z --to 2026-12-24T17:45:00Z",
        ),
    ]),
    ("tierstream release", &[
        ("Leave all in one camera's folder to retention again", "tierstream release cameras/door/"),
    ]),
    ("tierstream holds", &[("See what is kept from retention", "tierstream holds")]),
    ("tierstream accept-clock", &[
        ("Let footage expire that came of age while the machine was off", "tierstream accept-clock"),
    ]),
    ("tierstream pin", &[
        ("Keep one film on the fast tier", "tierstream pin films/a.mp4"),
        ("Keep all that is stored under a prefix, now or later", "tierstream pin --prefix films/new/"),
        ("List the pins", "tierstream pin"),
    ]),
    ("tierstream unpin", &[
        ("End a pin", "tierstream unpin films/a.mp4"),
    ]),
    ("tierstream prefetch", &[
        ("Warm the cache before a premiere", "tierstream prefetch films/a.mp4"),
    ]),
    ("tierstream status", &[
        ("See how the pool is doing", "tierstream status"),
        ("Pick out one figure", "tierstream status --json | jq .underruns"),
    ]),
    ("tierstream check", &[
        ("Verify the labels, the catalog and the manifests", "tierstream check --quick"),
        ("Recover from the loss of `state_dir`; run `init` next", "tierstream check --rebuild-catalog"),
    ]),
    ("tierstream scrub", &[
        ("Scrub, and wait for the outcome", "tierstream scrub"),
        ("Leave it to the server; `status` shows the progress", "tierstream scrub --no-wait"),
    ]),
    ("tierstream disk", &[
        ("Add a disk that the configuration lists", "tierstream disk add /mnt/hdd3/tierstream"),
        ("Or put it in the place of disk 0", "tierstream disk replace 0 /mnt/hdd3/tierstream"),
    ]),
    ("tierstream disk add", &[
        ("Add a disk that the configuration lists", "tierstream disk add /mnt/hdd3/tierstream"),
    ]),
    ("tierstream disk replace", &[
        ("Put a new disk in the place of disk 0", "tierstream disk replace 0 /mnt/hdd3/tierstream"),
    ]),
    ("tierstream disk remove", &[
        ("Empty disk 1 onto the others", "tierstream disk remove 1"),
        ("Give up a dead disk, and what only it had", "tierstream disk remove 1 --accept-loss"),
    ]),
    ("tierstream plan", &[
        (
            "Ask whether your pool carries 200 viewers",
            "tierstream plan tierstream.toml --set workload.streams=200 --set workload.rate=8Mbit/s",
        ),
        ("Find the most streams for a budget", "tierstream plan scenario.toml --set prices.budget=200"),
    ]),
    ("tierstream compare", &[
        ("Simulate each design, and write a report", "tierstream compare scenario.toml --html report.html"),
        ("Try five loads", "tierstream compare scenario.toml --sweep workload.streams=50..250:50"),
    ]),
    ("tierstream replay", &[
        ("Play fio's log on a model of an NVMe drive", "tierstream replay job.iolog --model nvme"),
        ("Set two orderings side by side", "tierstream replay job.iolog --ordering c-look,smtf"),
    ]),
    ("tierstream completions", &[
        ("Bash, in ~/.bashrc", "source <(tierstream completions bash)"),
        ("Zsh, in ~/.zshrc after compinit", "source <(tierstream completions zsh)"),
        ("Fish, in ~/.config/fish/config.fish", "tierstream completions fish | source"),
    ]),
];

/// Gives `program` and all its commands their examples.
pub(super) fn added_to(program: Command) -> Command {
    let name = program.get_name().to_owned();
    add(program, &name)
}

fn add(command: Command, words: &str) -> Command {
    let shown = of(words).iter().map(|(purpose, line)| format!("  # {purpose}\n  {line}"));
    let heading = *command.get_styles().get_header();
    let text = format!("{heading}Examples:{heading:#}\n{}", Vec::from_iter(shown).join("\n\n"));
    command.after_help(text).mut_subcommands(|inner| {
        let words = format!("{words} {}", inner.get_name());
        add(inner, &words)
    })
}

fn of(words: &str) -> &'static [Example] {
    EXAMPLES.iter().find(|entry| entry.0 == words).map_or(&[], |entry| entry.1)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use clap::CommandFactory;
    use clap::error::ErrorKind;

    use super::*;
    use crate::cli::Arguments;

    /// Parses each call of the program in a line of shell, and returns how many there are.
    fn parse_calls(line: &str) -> usize {
        let parts = line.split(['|', '(', ')', '>', '&']).map(str::trim);
        let calls = Vec::from_iter(parts.filter(|part| part.starts_with("tierstream ")));
        for call in &calls {
            let words = shlex::split(call).unwrap_or_else(|| panic!("bad quotes in {line}"));
            if let Err(error) = Arguments::command().try_get_matches_from(words) {
                assert_eq!(error.kind(), ErrorKind::DisplayHelp, "{line}\n{error}");
            }
        }
        calls.len()
    }

    #[test]
    fn every_command_has_examples_of_itself_that_parse() {
        let (mut unseen, mut seen) = (vec![("tierstream".to_owned(), Arguments::command())], 0);
        while let Some((words, command)) = unseen.pop() {
            assert!(!of(&words).is_empty(), "`{words}` has no example");
            for (_, line) in of(&words) {
                assert!(line.contains(&words), "{line} is no example of `{words}`");
                assert_eq!(parse_calls(line), 1, "{line}");
            }
            let inner = command.get_subcommands();
            unseen.extend(inner.map(|it| (format!("{words} {}", it.get_name()), it.clone())));
            seen += 1;
        }
        assert_eq!(seen, EXAMPLES.len(), "some examples are for no command");
    }

    #[test]
    fn the_commands_in_the_manual_parse() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let folders = ["docs", "docs/guides", "docs/reference", "docs/design"];
        let entries = folders.into_iter().flat_map(|it| fs::read_dir(root.join(it)).unwrap());
        let pages = entries.map(|entry| entry.unwrap().path());
        let pages = pages.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
        let mut calls = 0;
        for page in pages.chain([root.join("README.md")]) {
            let text = fs::read_to_string(page).unwrap().replace("\\\n", "");
            let blocks = text.split("```").filter_map(|part| part.strip_prefix("sh\n"));
            calls += blocks.flat_map(str::lines).map(parse_calls).sum::<usize>();
        }
        assert!(calls > 0);
    }
}
