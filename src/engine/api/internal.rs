//! What the server, the mount and the command line need beyond the public API. The parts document each call.

use std::convert::Infallible;

use tierstream_config::settings::Settings;
use tierstream_media::container::Media;

use crate::engine::maintenance::PassOutcome;
use crate::engine::{Engine, Handover, ReadOptions, Reader, Released, Selection};
use crate::error::Result;
use crate::footage::Period;
use crate::object::{Listing, ObjectInfo};
use crate::status::ScrubStatus;
use crate::store::{Member, Name, Object};

impl Engine {
    pub(crate) fn settings(&self) -> &Settings {
        &self.parts.settings
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        self.parts.devices.members()
    }

    pub(crate) fn breakdown(&self) -> Option<&'static str> {
        self.parts.monitor.breakdown()
    }

    pub(crate) fn has_streams(&self) -> bool {
        self.parts.monitor.has_streams()
    }

    pub(crate) async fn look_up(&self, name: &Name) -> Result<Option<Object>> {
        self.parts.objects.look_up(name).await
    }

    pub(crate) async fn look_up_here(&self, name: &Name) -> Result<Option<Object>> {
        self.parts.namespace.look_up(name).await
    }

    pub(crate) fn check_changeable(&self, name: &Name) -> Result<()> {
        self.parts.objects.check_changeable(name)
    }

    pub(crate) fn check_storable(&self, name: &Name) -> Result<()> {
        self.parts.objects.check_storable(name)
    }

    pub(crate) async fn list_folder(
        &self,
        prefix: &str,
        after: Option<String>,
        limit: usize,
    ) -> Result<Listing> {
        self.parts.objects.lister().list_folder(prefix, after, limit).await
    }

    pub(crate) async fn list_oldest_first(
        &self,
        prefix: &str,
        period: Period,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Listing> {
        self.parts.objects.lister().list_oldest_first(prefix, period, after, limit).await
    }

    pub(crate) async fn media_in(&self, object: &Object) -> Result<Option<Media>> {
        self.parts.readers.examine(object).await
    }

    pub(crate) fn with_rate(&self, info: ObjectInfo) -> ObjectInfo {
        self.parts.annotator.with_rate(info)
    }

    pub(crate) async fn open_reader(
        &self,
        object: Object,
        options: &ReadOptions,
    ) -> Result<Reader> {
        self.parts.readers.open_for_client(object, options).await
    }

    pub(crate) fn open_next(
        &self,
        object: Object,
        options: &ReadOptions,
        handover: Handover,
    ) -> Result<Reader> {
        self.parts.readers.open_next(object, options, handover)
    }

    pub(crate) async fn release_during(
        &self,
        selection: Selection,
        period: Period,
    ) -> Result<Released> {
        self.parts.holds.release(selection, period).await
    }

    pub(crate) async fn measure_holds(&self) -> Result<()> {
        self.parts.retention.measure_holds().await
    }

    pub(crate) fn request_rebuild(&self) {
        self.parts.backlog.request_full_pass();
    }

    pub(crate) async fn rebuild(&self) -> Result<PassOutcome> {
        self.parts.rebuilder.full_pass().await
    }

    pub(crate) async fn run_rebuilder(&self) -> Infallible {
        self.parts.rebuilder.run().await
    }

    pub(crate) async fn settle(&self) -> Result<()> {
        self.parts.rebuilder.settle().await
    }

    pub(crate) async fn scrub(&self) -> Result<ScrubStatus> {
        self.parts.scrubber.scrub().await
    }

    pub(crate) fn scrub_status(&self) -> ScrubStatus {
        self.parts.scrubber.status()
    }
}
