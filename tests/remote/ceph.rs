//! A Ceph cluster of one monitor, one store in memory and one gateway, on loopback; and curl as its client.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::support::wait_until;

pub(crate) const KEY_ID: &str = "IDFORTESTS";
pub(crate) const SECRET: &str = "secret-for-tests";

const CLUSTER: &str = "7d5c1b9e-3f0a-4c62-9e11-52a4f6b8d0c3";

/// A process that ends with its test.
pub(crate) struct Daemon(pub(crate) Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

pub(crate) fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

#[track_caller]
pub(crate) fn output_of(command: &mut Command) -> Vec<u8> {
    let output = command
        .env("no_proxy", "*")
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub(crate) struct Ceph {
    pub(crate) gateway: SocketAddr,
    /// The gateway is the last.
    daemons: Vec<Daemon>,
    home: TempDir,
}

impl Ceph {
    pub(crate) fn start() -> Self {
        let (home, gateway) = (tempfile::tempdir().unwrap(), free_address());
        let (root, monitor) = (home.path().display(), format!("[v2:{}]", free_address()));
        let settings = [
            format!(
                "fsid={CLUSTER}\nmon_host={monitor}\npublic_addr=127.0.0.1\ncluster_addr=127.0.0.1"
            ),
            ["cluster", "service", "client"]
                .map(|party| format!("auth_{party}_required=none"))
                .join("\n"),
            ["mon", "osd", "rgw"].map(|kind| format!("{kind}_data={root}/{kind}")).join("\n"),
            format!(
                "run_dir={root}\nadmin_socket=\"\"\nlog_to_file=false\nmon_cluster_log_to_file=false"
            ),
            "ms_bind_msgr1=false\nms_mon_client_mode=crc\nmon_data_avail_crit=0".to_owned(),
            "osd_objectstore=memstore\nmemstore_device_bytes=2G\nosd_crush_chooseleaf_type=0"
                .to_owned(),
            "osd_pool_default_size=1\nosd_pool_default_pg_num=2\nmon_allow_pool_size_one=true"
                .to_owned(),
            format!("rgw_frontends=\"beast endpoint={gateway}\"\n"),
        ];
        fs::write(home.path().join("ceph.conf"), format!("[global]\n{}", settings.join("\n")))
            .unwrap();
        for kind in ["mon", "osd", "rgw"] {
            fs::create_dir(home.path().join(kind)).unwrap();
        }
        let mut ceph = Self { gateway, daemons: Vec::new(), home };
        ceph.run(&format!("monmaptool --create --fsid {CLUSTER} --addv only {monitor} map"));
        ceph.run("ceph-mon --id only --mkfs --monmap map");
        ceph.spawn("ceph-mon --id only --foreground");
        ceph.run("timeout 60 ceph osd create");
        ceph.run("ceph-osd --id 0 --mkfs");
        ceph.spawn("ceph-osd --id 0 --foreground");
        ceph.run(&format!("timeout 120 radosgw-admin user create --uid=t --display-name=t --access-key={KEY_ID} --secret={SECRET}"));
        ceph.spawn("radosgw --name client.gateway --foreground");
        wait_until("the gateway listens", || TcpStream::connect(gateway).is_ok());
        ceph.curl("", &["-X", "PUT"]);
        ceph
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .current_dir(&self.home)
            .env("CEPH_CONF", self.home.path().join("ceph.conf"));
        command
    }

    fn run(&self, line: &str) {
        output_of(&mut self.command(line));
    }

    fn spawn(&mut self, line: &str) {
        let log =
            File::create(self.home.path().join(format!("{}.log", self.daemons.len()))).unwrap();
        self.daemons.push(Daemon(
            self.command(line).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap(),
        ));
    }

    pub(crate) fn signal_gateway(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.daemons[2].0), signal).unwrap();
    }

    /// The answer to a signed request for a `target` in the bucket.
    #[track_caller]
    pub(crate) fn curl(&self, target: &str, arguments: &[&str]) -> Vec<u8> {
        let mut curl = self.command(
            "curl -sSf --aws-sigv4 aws:amz:us-east-1:s3 -H x-amz-content-sha256:UNSIGNED-PAYLOAD",
        );
        curl.args(["--user", &format!("{KEY_ID}:{SECRET}")]).args(arguments);
        output_of(curl.arg(format!("http://{}/media{target}", self.gateway)))
    }

    /// `key` may be a pattern of curl's, for many.
    pub(crate) fn put(&self, key: &str, bytes: &[u8]) {
        self.put_with(key, bytes, "Content-Type: application/octet-stream");
    }

    pub(crate) fn put_with(&self, key: &str, bytes: &[u8], header: &str) {
        fs::write(self.home.path().join("upload"), bytes).unwrap();
        self.curl(&format!("/{key}"), &["-T", "upload", "-H", header]);
    }

    pub(crate) fn get(&self, key: &str) -> Vec<u8> {
        self.curl(&format!("/{key}"), &[])
    }

    pub(crate) fn unfinished_uploads(&self) -> usize {
        String::from_utf8(self.curl("?uploads=", &[])).unwrap().matches("<Upload>").count()
    }
}
