//! Making the client from the configuration and the environment, and keeping its secrets out of messages.

use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{BackoffConfig, ClientConfigKey, RetryConfig};
use tierstream_config::settings;

/// A request is given up if its answer does not begin within this time, or then stops for as long.
const LONGEST_SILENCE: &str = "20s";

const RETRIES: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(2),
        base: 2.0,
    },
    max_retries: 10,
    retry_timeout: Duration::from_secs(15),
};

pub(super) struct Clients {
    pub(super) store: AmazonS3,
    /// For requests that are long in the sending, which the other would take for silence.
    pub(super) sender: AmazonS3,
    /// What must not appear in a message.
    pub(super) secrets: Vec<String>,
}

pub(super) fn connect(config: &settings::Remote) -> Result<Clients, String> {
    let builder = configure(AmazonS3Builder::from_env(), config);
    let has = |key| builder.get_config_value(&key).is_some();
    let has_role = has(Key::WebIdentityTokenFile) && has(Key::RoleArn);
    if !(has(Key::AccessKeyId) || has_role || config.instance_metadata) {
        return Err("there are no credentials; set `access_key_id` and `secret_access_key` in `[remote]`, or \
            AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or `instance_metadata = true`"
            .to_owned());
    }
    let secrets = [Key::SecretAccessKey, Key::Token, Key::AccessKeyId]
        .map(|key| builder.get_config_value(&key));
    let secrets: Vec<_> =
        secrets.into_iter().flatten().filter(|secret| !secret.is_empty()).collect();
    let builder = builder
        .with_allow_http(true)
        .with_retry(RETRIES)
        .with_disable_bulk_delete(true)
        .with_config(Key::Client(ClientConfigKey::Timeout), "300s");
    let build = |builder: AmazonS3Builder| {
        builder.build().map_err(|error| explain(&error, &secrets).to_string())
    };
    let sender = build(builder.clone())?;
    let store =
        build(builder.with_config(Key::Client(ClientConfigKey::ReadTimeout), LONGEST_SILENCE))?;
    Ok(Clients { store, sender, secrets })
}

/// Lays the configuration over what the environment has put in `builder`.
fn configure(mut builder: AmazonS3Builder, config: &settings::Remote) -> AmazonS3Builder {
    if let Some((id, secret)) = &config.key {
        // A session token from the environment belongs to another key, so only the place is taken from there.
        let kept = [Key::Region, Key::Endpoint, Key::S3Endpoint]
            .map(|key| Some((key, builder.get_config_value(&key)?)));
        builder = AmazonS3Builder::new();
        for (key, value) in kept.into_iter().flatten() {
            builder = builder.with_config(key, value);
        }
        builder = builder.with_access_key_id(id.expose()).with_secret_access_key(secret.expose());
    }
    builder = config.region.iter().fold(builder, AmazonS3Builder::with_region);
    if let Some(url) = &config.endpoint {
        builder = builder.with_config(Key::S3Endpoint, url);
    }
    builder.with_bucket_name(&config.bucket)
}

const DENIALS: [&str; 5] = [
    "AccessDenied",
    "ExpiredToken",
    "InvalidAccessKeyId",
    "RequestTimeTooSkewed",
    "SignatureDoesNotMatch",
];

/// Why a request has failed, on one line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}; {cure}")]
pub(super) struct Failure {
    pub(super) cause: String,
    pub(super) cure: &'static str,
}

/// A store's error may quote the request, with its key and its token, so
/// only the code is kept of that.
pub(super) fn explain(error: &object_store::Error, secrets: &[String]) -> Failure {
    let text = error.to_string();
    let (head, body) = text.split_once('<').unwrap_or((&text, ""));
    let code =
        body.split_once("Code>").and_then(|(_, rest)| rest.split('<').next()).unwrap_or_default();
    let cause = secrets
        .iter()
        .fold(format!("{head}{code}"), |text, secret| text.replace(secret, "<hidden>"));
    // A listing's failure comes as a generic error, whatever its status.
    let is_denied = DENIALS.contains(&code)
        || matches!(
            error,
            object_store::Error::PermissionDenied { .. }
                | object_store::Error::Unauthenticated { .. }
        );
    let cure = match error {
        _ if is_denied => "check the credentials, the bucket's policy and this machine's clock",
        object_store::Error::InvalidPath { .. } => "rename that key in the bucket",
        _ => "check the store, and `bucket` and `endpoint` in `[remote]`",
    };
    Failure { cause: cause.replace(char::is_control, " ").trim_end().to_owned(), cure }
}

#[cfg(test)]
mod tests {
    use tierstream_config::Config;

    use super::*;

    #[test]
    fn a_configured_key_keeps_the_environments_endpoint_and_not_its_token() {
        let text = "remote = { bucket = 'media', access_key_id = 'id', secret_access_key = 'secret' }\n\
            rules = [{ prefix = '', remote = 'read-only' }]";
        let config = Config::parse(text, "/pool").unwrap();
        let environment = AmazonS3Builder::new()
            .with_config("aws_endpoint_url_s3".parse().unwrap(), "http://127.0.0.1:1")
            .with_token("another's");
        let builder = configure(environment, config.settings().remote.as_ref().unwrap());
        assert_eq!(builder.get_config_value(&Key::S3Endpoint).unwrap(), "http://127.0.0.1:1");
        assert_eq!(builder.get_config_value(&Key::Token), None);
    }

    #[test]
    fn a_stores_echo_of_the_request_is_left_out() {
        let source =
            "403 for KEY:\n<?xml?><Error><Code>SignatureDoesNotMatch</Code><Token>fetched</Token>"
                .into();
        let message =
            explain(&object_store::Error::Generic { store: "S3", source }, &["KEY".to_owned()])
                .to_string();
        assert!(
            message.contains("403 for <hidden>: SignatureDoesNotMatch; check the credentials")
                && !message.contains("fetched")
        );
    }
}
