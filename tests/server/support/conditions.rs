//! Looking for a condition in each place that shows it.

use tierstream::{ConditionKind, HealthCondition};

use super::{Server, eventually, wait_until};

impl Server {
    /// Waits until the status, the metrics and the log all have a condition of this kind.
    #[track_caller]
    pub(crate) fn expect_condition(&self, kind: ConditionKind) -> HealthCondition {
        let name = kind.name();
        let condition = eventually(&format!("the status has {name}"), || self.condition(kind));
        assert!(self.condition_metric(kind) >= 1.0, "the metrics lack {name}");
        self.expect_logged(&format!("condition={name:?}"));
        condition
    }

    /// Waits until neither the status nor the metrics have one.
    #[track_caller]
    pub(crate) fn expect_no_condition(&self, kind: ConditionKind) {
        wait_until(&format!("{} has gone", kind.name()), || self.condition(kind).is_none());
        assert_eq!(self.condition_metric(kind), 0.0);
    }

    pub(crate) fn condition(&self, kind: ConditionKind) -> Option<HealthCondition> {
        self.status().conditions.into_iter().find(|condition| condition.kind == kind)
    }

    #[track_caller]
    fn condition_metric(&self, kind: ConditionKind) -> f64 {
        let (page, start) =
            (self.scrape(), format!("tierstream_conditions{{kind={:?},", kind.name()));
        let line = page.lines().find(|line| line.starts_with(&start)).expect("it has a series");
        line.rsplit_once(' ').unwrap().1.parse().unwrap()
    }
}
