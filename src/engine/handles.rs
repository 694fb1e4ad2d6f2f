//! The three things that nearly every part is built from.

use std::sync::Arc;

use tierstream_config::settings::Settings;

use crate::live::Driver;
use crate::store::Store;

/// A constructor's argument. A part keeps only the handles that it uses.
pub(crate) struct Handles {
    pub(crate) settings: Arc<Settings>,
    pub(crate) driver: Arc<Driver>,
    pub(crate) store: Arc<Store>,
}
