//! What the simulator needs from the store for a scenario that names real devices.

use tierstream_simulator::scenario::{Machine, Scenario};

use crate::error::{Error, Result};
use crate::store;

/// The scenario's devices. A device without a model is taken to be as its saved profile says.
pub(crate) fn machine_of(scenario: &Scenario) -> Result<Machine> {
    store::refuse_departed(scenario.disks.iter().filter_map(|disk| disk.path.as_deref()))?;
    Machine::new(scenario, |path| store::measured_model(path, &scenario.settings))
}

#[doc(hidden)]
impl From<tierstream_simulator::Error> for Error {
    fn from(error: tierstream_simulator::Error) -> Self {
        match error {
            tierstream_simulator::Error::Invalid(message) => Self::invalid(message),
            tierstream_simulator::Error::Config(error) => Self::Config(error),
        }
    }
}
