//! Making the client from the configuration and the environment, and keeping its secrets out of messages.

use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{BackoffConfig, ClientConfigKey, RetryConfig};
use tierstream_config::settings;

use crate::remote::REQUESTS;

pub(super) struct Clients {
    pub(super) store: AmazonS3,
    /// For requests that are long in the sending or in the answering, which the other would take for silence.
    pub(super) without_read_timeout: AmazonS3,
    /// What must not appear in a message.
    pub(super) secrets: Vec<String>,
}

pub(super) fn connect(config: &settings::Remote) -> Result<Clients, String> {
    let mut builder = configure(config);
    let value = |key| builder.get_config_value(&key);
    let has_key = value(Key::AccessKeyId).is_some();
    let has_role = value(Key::WebIdentityTokenFile).and(value(Key::RoleArn)).is_some();
    if !(has_key || has_role || config.instance_metadata) {
        return Err("there are no credentials; set `access_key_id` and `secret_access_key` in `[remote]`, or \
            AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or `instance_metadata = true`"
            .to_owned());
    }
    let secrets = [Key::SecretAccessKey, Key::Token, Key::AccessKeyId].map(value);
    let secrets: Vec<_> =
        secrets.into_iter().flatten().filter(|secret| !secret.is_empty()).collect();

    // A machine may have no certificates, and loading none is an error. A role is fetched over TLS.
    let endpoint = value(Key::S3Endpoint).or(value(Key::Endpoint));
    if endpoint.is_some_and(|url| url.starts_with("http://")) && (has_key || !has_role) {
        builder = builder.with_config(Key::Client(ClientConfigKey::NoSystemCertificates), "true");
    }
    let builder = builder.with_allow_http(true).with_disable_bulk_delete(true);
    let builder = with_limit(builder, ClientConfigKey::Timeout, REQUESTS.timeout);
    let build = |builder: AmazonS3Builder, retry_timeout| {
        let backoff = BackoffConfig {
            init_backoff: REQUESTS.first_backoff,
            max_backoff: REQUESTS.longest_backoff,
            base: 2.0,
        };
        let retries = RetryConfig { backoff, max_retries: REQUESTS.most_retries, retry_timeout };
        builder.with_retry(retries).build().map_err(|error| explain(&error, &secrets).to_string())
    };
    let without_read_timeout = build(builder.clone(), REQUESTS.timeout)?;
    let store = build(
        with_limit(builder, ClientConfigKey::ReadTimeout, REQUESTS.longest_silence),
        REQUESTS.retries_within,
    )?;
    Ok(Clients { store, without_read_timeout, secrets })
}

/// The environment's settings, with the configuration laid over them.
fn configure(config: &settings::Remote) -> AmazonS3Builder {
    let from_environment = std::env::vars_os().filter_map(|(name, value)| {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"))?;
        Some((name.to_ascii_lowercase().parse().ok()?, value.into_string().ok()?))
    });
    // A session token from the environment belongs to another key.
    let from_environment =
        from_environment.filter(|&(key, _)| key != Key::Token || config.key.is_none());
    let from_file = [
        (Key::Bucket, Some(config.bucket.as_str())),
        (Key::S3Endpoint, config.endpoint.as_deref()),
        (Key::Region, config.region.as_deref()),
        (Key::AccessKeyId, config.key.as_ref().map(|(id, _)| id.expose())),
        (Key::SecretAccessKey, config.key.as_ref().map(|(_, secret)| secret.expose())),
        (Key::Checksum, config.checksum.map(settings::Checksum::name)),
    ];
    let from_file = from_file.into_iter().filter_map(|(key, value)| Some((key, value?.to_owned())));
    let settings = from_environment.chain(from_file);
    settings.fold(AmazonS3Builder::new(), |builder, (key, value)| builder.with_config(key, value))
}

fn with_limit(builder: AmazonS3Builder, key: ClientConfigKey, limit: Duration) -> AmazonS3Builder {
    builder.with_config(Key::Client(key), format!("{}s", limit.as_secs()))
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
        _ if body.contains("Object Lock") => r#"set `checksum = "sha256"` in `[remote]`"#,
        object_store::Error::InvalidPath { .. } => "rename that key in the bucket",
        _ => "check the store, and `bucket` and `endpoint` in `[remote]`",
    };
    Failure { cause: cause.replace(char::is_control, " ").trim_end().to_owned(), cure }
}

#[cfg(test)]
mod tests {
    use super::*;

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
