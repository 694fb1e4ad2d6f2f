//! A headless Chromium, driven through WebDriver.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Request, wait_until};

/// It can reach nothing but loopback. `other.test` stands for another site, whose name leads there too.
const ARGUMENTS: [&str; 6] = [
    "--headless",
    "--no-sandbox",
    "--no-proxy-server",
    "--disable-dev-shm-usage",
    "--autoplay-policy=no-user-gesture-required",
    "--host-resolver-rules=MAP other.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub(crate) struct Browser {
    driver: Child,
    address: SocketAddr,
    session: String,
}

impl Browser {
    pub(crate) fn start() -> Self {
        let mut command = Command::new("chromedriver");
        let mut driver =
            command.arg("--port=0").stdout(Stdio::piped()).spawn().expect("chromedriver");
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let ready = lines.find(|line| line.contains("successfully on port")).unwrap();
        let port: u16 = ready.trim_end_matches('.').rsplit(' ').next().unwrap().parse().unwrap();
        let mut browser =
            Self { driver, address: ([127, 0, 0, 1], port).into(), session: "/session".to_owned() };
        let wishes = json!({"goog:chromeOptions": {"args": ARGUMENTS}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": wishes}}));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        let request = Request::new(self.address, "POST", &format!("{}{command}", self.session));
        let reply = request.send_body(body.to_string().as_bytes()).expect(200);
        serde_json::from_slice::<Value>(&reply.body).unwrap()["value"].take()
    }

    pub(crate) fn open(&self, url: &str) {
        self.post("/url", json!({"url": url}));
    }

    pub(crate) fn emulate(&self, width: u32, height: u32) {
        let screen =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.post(
            "/goog/cdp/execute",
            json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen}),
        );
    }

    /// The value of a JavaScript expression, once any promise has settled.
    #[track_caller]
    pub(crate) fn value(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    pub(crate) fn wait_for(&self, expression: &str) {
        wait_until(expression, || self.value(&format!("Boolean({expression})")) == true);
    }

    #[track_caller]
    pub(crate) fn wait_for_text(&self, selector: &str, text: &str) {
        self.wait_for(&format!(
            "document.querySelector({})?.innerText.includes({})",
            json!(selector),
            json!(text)
        ));
    }

    pub(crate) fn click(&self, selector: &str) {
        let element = format!("document.querySelector({})", json!(selector));
        self.wait_for(&element);
        self.value(&format!("{element}.click()"));
    }

    /// The errors on its console since the last call.
    pub(crate) fn errors(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }

    /// Saves a PNG of what it shows.
    pub(crate) fn photograph(&self, file: &Path) {
        let shot =
            self.post("/goog/cdp/execute", json!({"cmd": "Page.captureScreenshot", "params": {}}));
        let bytes =
            self.value(&format!("Array.from(atob({}), (it) => it.charCodeAt(0))", shot["data"]));
        std::fs::write(file, serde_json::from_value::<Vec<u8>>(bytes).unwrap()).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Only this ends Chromium. The driver then has nothing left to clear away.
        let ended = Request::new(self.address, "DELETE", &self.session).try_begin();
        drop(ended.and_then(|mut connection| connection.reply()));
        drop((self.driver.kill(), self.driver.wait()));
    }
}
