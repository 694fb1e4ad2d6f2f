//! The shipped scenario of a hot disk, with disks that fail under its viewers.

use std::io;
use std::time::Duration;

use tierstream_config::settings::ArrayLayout;
use tierstream_policies::borrowing;
use tierstream_policies::time::Time;
use tierstream_scheduler::{Action, DeviceId, Health, LengthOnly};
use tierstream_tiers::Blocks;

use super::clients;
use super::devices::ModelledDevices;
use super::titles::Titles;
use crate::scenario::{Design, Machine, Placer, Scenario};
use crate::{Environment, Error, Simulation};

const HOT_DISK: &str = include_str!("../../../config/scenarios/hot-disk.toml");

/// Devices of which some fail every command from a time on.
struct Failing {
    devices: ModelledDevices,
    failures: Vec<(DeviceId, Time)>,
}

impl Environment for Failing {
    type Allocator = LengthOnly;

    fn allocator(&self) -> LengthOnly {
        LengthOnly
    }

    fn serve(
        &mut self,
        device: DeviceId,
        action: &mut Action<Blocks>,
        now: Time,
    ) -> (Time, io::Result<()>) {
        let (end, result) = self.devices.serve(device, action, now);
        let has_failed = self.failures.iter().any(|&(disk, from)| disk == device && from <= now);
        (end, if has_failed { Err(io::Error::other("injected")) } else { result })
    }
}

/// Runs the scenario under `integrated`, with each of `failures` a disk and the second at which it fails. Returns
/// how many viewers are admitted. All of them must play to the end without a stall.
fn carried(layout: ArrayLayout, failures: &[(usize, u64)]) -> usize {
    let mut scenario = Scenario::parse(HOT_DISK, &[]).unwrap();
    scenario.settings.disks.layout = layout;
    let machine = Machine::new(&scenario, |_| -> Result<_, Error> { unreachable!() }).unwrap();
    let machine = machine.for_design(Design::Integrated, &scenario);
    let settings = Design::Integrated.apply(&scenario.settings);
    let clients = clients(&Titles::new(&scenario, Placer::new(&scenario, &machine))).unwrap();

    let dram = Blocks::within(settings.dram.size);
    let (devices, hardware) =
        ModelledDevices::new(&machine, dram - borrowing::lent_to_clients(dram));
    let failures: Vec<_> = failures
        .iter()
        .map(|&(disk, at)| (DeviceId(disk), Time(Duration::from_secs(at))))
        .collect();
    let environment = Failing { devices, failures: failures.clone() };
    let mut run = Simulation::new(&settings, hardware, environment, clients);
    run.run_until(scenario.workload.duration);

    let admitted: Vec<_> =
        run.clients().map(|it| it.1).filter(|it| it.admitted.is_some()).collect();
    println!("{layout:?}, {failures:?}: {} admitted", admitted.len());
    let report = run.report();
    assert!(failures.iter().all(|(disk, _)| report.devices[disk.0].health == Health::Failed));
    assert_eq!(run.underruns(), 0);
    assert!(admitted.iter().all(|it| it.stalls == 0 && !it.failed && it.moved > Blocks::ZERO));
    admitted.len()
}

/// What `stripe` carries in the same scenario.
const STRIPE: usize = 1873;

#[test]
fn parity_carries_70_percent_of_a_stripe_through_a_failure() {
    assert!(carried(ArrayLayout::Parity, &[(0, 70)]) * 100 >= STRIPE * 70);
}

/// The first disk fails while the viewers are starting.
#[test]
fn double_parity_carries_60_percent_of_a_stripe_through_two() {
    assert!(carried(ArrayLayout::DoubleParity, &[(0, 10), (4, 70)]) * 100 >= STRIPE * 60);
}
