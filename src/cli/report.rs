//! A file that a command writes beside what it prints, such as a page of charts.

use std::path::Path;

use tokio::io::AsyncWriteExt;

use super::destination::Destination;
use super::failure::{Failure, Kind, Outcome};

pub(super) struct Report<'a> {
    path: &'a Path,
    destination: Destination,
}

impl<'a> Report<'a> {
    /// Refuses to take the place of any of the command's `inputs`.
    pub(super) async fn open(
        path: &'a Path,
        inputs: impl IntoIterator<Item = &Path>,
    ) -> Outcome<Self> {
        let is_input = path.canonicalize().is_ok_and(|real| {
            let is_same = |input: &Path| input.canonicalize().is_ok_and(|input| input == real);
            real.is_file() && inputs.into_iter().any(is_same)
        });
        if is_input || path.as_os_str() == "-" {
            return Err(Self::misplaced(path));
        }
        let destination = Destination::open(path).await.map_err(Failure::cannot("write", path))?;
        Ok(Self { path, destination })
    }

    pub(super) fn misplaced(path: &Path) -> Failure {
        let message =
            format!("{} cannot take a report; give each a file of its own", path.display());
        Failure::of_kind(Kind::Usage, message)
    }

    pub(super) async fn write(mut self, text: String) -> Outcome {
        let failed = Failure::cannot("write", self.path);
        self.destination.file.write_all(text.as_bytes()).await.map_err(&failed)?;
        self.destination.finish().await.map_err(&failed)
    }
}
