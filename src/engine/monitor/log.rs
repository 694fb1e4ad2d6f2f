//! The log's view of the conditions: one line when each arises, and one when it ends.

use std::collections::BTreeSet;

use crate::conditions::{ConditionKind, HealthCondition, Severity};
use crate::text::printable;

/// The conditions that have been logged and have not ended. A cause may change its figures meanwhile.
#[derive(Default)]
pub(super) struct Log(BTreeSet<(ConditionKind, Option<String>)>);

impl Log {
    pub(super) fn update(&mut self, conditions: Vec<HealthCondition>) {
        let mut before = std::mem::take(&mut self.0);
        for condition in conditions {
            let key = (condition.kind, condition.subject.clone());
            if !before.remove(&key) {
                let (kind, text) = (condition.kind.name(), printable(&condition));
                match condition.severity {
                    Severity::Critical => tracing::error!(condition = kind, "{text}"),
                    Severity::Warning => tracing::warn!(condition = kind, "{text}"),
                }
            }
            self.0.insert(key);
        }
        for (kind, subject) in before {
            let subject = subject.map_or_else(String::new, |it| printable(it) + ": ");
            tracing::info!(condition = kind.name(), "{subject}the condition has ended");
        }
    }
}
