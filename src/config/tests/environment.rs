use std::time::Duration;

use super::{assert_holds, load_files};
use crate::model::Site;

const CONFIG: &str = "\
mqtt = { username = 'me', password_file = 'secret' }
bus.panel.port = '/dev/ttyUSB0'
device.My-Oven = { bus = 'panel', profile = 'japansensor-tmhx', label = 'kept' }
device.a__b = { bus = 'panel', profile = 'fcbi', slave_id = 2 }
";

fn with(variables: &[(&str, &str)]) -> Result<Site, String> {
    load_files(&[("config.toml", CONFIG.as_bytes())], variables)
}

#[test]
fn a_password_stays_text_and_replaces_the_files() {
    for password in ["007", "true", "1e3", "[x]", "{ a = 1 }", " ｘ "] {
        let mqtt = with(&[("FIELDPOLL__MQTT__PASSWORD", password)]).unwrap().mqtt;
        assert_eq!((mqtt.password.unwrap().reveal(), mqtt.password_file), (password, None));
        assert_eq!(mqtt.username.as_deref(), Some("me"));
    }
}

#[test]
fn any_key_can_be_overridden_whatever_the_names_look_like() {
    let site = with(&[
        ("FIELDPOLL__BUS__PANEL__BAUD", "19200"),
        ("FIELDPOLL__DEVICE__A__B__ONLY", "input_1, input_2"),
        ("FIELDPOLL__DEVICE__A__B__MAX_READ_COUNT", "{ discrete = 1 }"),
        ("FIELDPOLL__DEVICE__MY_OVEN__POINT__TEMPERATURE__DEADBAND", "0.5"),
        ("FIELDPOLL__DEVICE__My-Oven__TIMEOUT", "2s"),
        ("FIELDPOLL__DEVICE__MY_OVEN__WRITABLE", "['emissivity']"),
        ("FIELDPOLL__HOMEASSISTANT__DISCOVERY", "false"),
        ("FIELDPOLL__WEB__LISTEN", "[::1]:8502"),
    ])
    .unwrap();
    let (oven, inputs) = (&site.devices[0], &site.devices[1]);
    assert_eq!((&*oven.name, oven.label.as_deref()), ("My-Oven", Some("kept")));
    assert_eq!((oven.primary.line.baud, oven.primary.timeout), (19200, Duration::from_secs(2)));
    assert_eq!(oven.points[0].deadband, "0.5".parse().ok());
    assert!(super::point(oven, "emissivity").is_writable());
    assert_eq!((inputs.points.len(), inputs.primary.read.max_count.discrete), (2, 1));
    assert_eq!(
        (site.home_assistant.discovery, site.web_listen),
        (false, "[::1]:8502".parse().ok())
    );
}

#[test]
fn errors_name_the_variable() {
    let errors =
        with(&[("FIELDPOLL__BUS__PANEL__RETRY", "1.6"), ("FIELDPOLL__MQTT__PASWORD", "hunter2")]);
    let errors = errors.unwrap_err();
    assert_holds(
        &errors,
        &[
            "environment variable FIELDPOLL__BUS__PANEL__RETRY: bus.panel.retry: 1.6 is not a whole",
            "FIELDPOLL__MQTT__PASWORD: mqtt.pasword: unknown key\n  help: did you mean `password`?",
        ],
    );
    assert!(!errors.contains("hunter2"));
}

#[test]
fn state_goes_where_systemd_or_the_user_keeps_it() {
    let all = [
        ("FIELDPOLL__STATE_DIR", "/a"),
        ("STATE_DIRECTORY", "/b:/other"),
        ("XDG_STATE_HOME", "/c"),
        ("HOME", "/d"),
    ];
    let expected = ["/a", "/b", "/c/fieldpoll", "/d/.local/state/fieldpoll", "/var/lib/fieldpoll"];
    for (skipped, folder) in expected.into_iter().enumerate() {
        assert_eq!(with(&all[skipped..]).unwrap().state_dir.to_str(), Some(folder));
    }
}
