//! Every setting and action of the thermometer.

use serde_json::{Value as Json, json};

use crate::harness::{Rig, verdict};

fn oven(writable: &str) -> String {
    format!("[device.oven]\nbus = \"a\"\nprofile = 'japansensor-tmhx'\nwritable = {writable}")
}

/// Each setting with a value other than the factory's, and the register and word of the manual.
fn settings() -> Vec<(&'static str, Json, u16, i16)> {
    vec![
        ("alarm_high", json!(612.5), 0x120, 6125),
        ("alarm_low", json!(-12.5), 0x121, -125),
        ("peak_hold", json!(true), 0x122, 1),
        ("sample_hold", json!(true), 0x123, 1),
        ("smoothing_time", json!("5s"), 0x124, 14),
        ("aiming_light", json!(true), 0x125, 1),
        ("external_pin", json!("aiming_light_control"), 0x201, 1),
        ("aiming_light_mode", json!("always_on"), 0x202, 2),
        ("room_reflection_correction", json!(true), 0x208, 1),
        ("alarm_hysteresis", json!(99.9), 0x209, 999),
        ("alarm_mode", json!(8), 0x20A, 7),
        ("alarm_source", json!("held"), 0x20C, 1),
        ("peak_hold_reset", json!("discharge"), 0x20D, 2),
        ("peak_hold_time", json!(0.01), 0x20E, 1),
        ("peak_hold_discharge_level", json!(0.2), 0x20F, 20),
        ("peak_hold_output", json!("analog"), 0x210, 3),
        ("peak_hold_polarity", json!("negative"), 0x211, 1),
        ("sample_hold_output", json!("all"), 0x212, 2),
        ("sample_hold_polarity", json!("negative"), 0x213, 1),
        ("analog_output", json!("mV/°C"), 0x214, 3),
        ("analog_upper", json!(3276.7), 0x215, 32767),
        ("analog_lower", json!(-200), 0x216, -2000),
        ("analog_on_error", json!("low"), 0x217, 2),
        ("sensor_span", json!(1.001), 0x21B, 1001),
        ("sensor_offset", json!(-50), 0x21C, -500),
        ("emissivity_saved", json!(0.85), 0x300, 850),
        ("emissivity", json!(0.05), 0x301, 50),
        ("reflection_correction_saved", json!(-1999), 0x303, -1999),
        ("reflection_correction", json!(9999), 0x304, 9999),
    ]
}

#[test]
fn every_setting_reaches_its_register_once_and_is_published_before_its_result() {
    let (rig, simulator, _daemon) = Rig::running(&oven("true"));
    rig.mqtt.is("oven/availability", "online");
    let mut expected = Vec::new();
    for (point, value, register, word) in settings() {
        let text = value.as_str().map_or(value.to_string(), str::to_owned);
        let result = rig.mqtt.set("oven", point, &text);
        assert_eq!((verdict(&result), &result["value"]), ("ok".into(), &value), "{result}");
        assert_eq!(rig.mqtt.all("oven/state").pop().unwrap()["values"][point], value, "{point}");
        expected.push(format!("holding:{register}={}", word as u16));
    }
    assert_eq!(simulator.writes("oven"), expected);
    assert_eq!(rig.mqtt.get("oven")["values"]["emissivity_saved"], 0.85);

    // The first must be written, because the working emissivity differs. The second is spared.
    for _ in 0..2 {
        assert_eq!(verdict(&rig.mqtt.set("oven", "emissivity_saved", "0.85")), "ok");
    }
    expected.push("holding:768=850".into());
    for guarded in ["baud_rate", "parity", "stop_bits", "factory_reset"] {
        assert_eq!(verdict(&rig.mqtt.set("oven", guarded, "1")), "refused not_writable");
    }
    assert_eq!(simulator.writes("oven"), expected);
}

#[test]
fn guarded_points_are_written_when_named_and_nothing_else_is() {
    let named = "['baud_rate', 'parity', 'stop_bits', 'factory_reset']";
    let (rig, simulator, _daemon) = Rig::running(&oven(named));
    rig.mqtt.is("oven/availability", "online");
    assert_eq!(verdict(&rig.mqtt.set("oven", "emissivity", "0.5")), "refused not_writable");
    for (point, value) in
        [("baud_rate", "19200"), ("parity", "odd"), ("stop_bits", "1"), ("factory_reset", "")]
    {
        assert_eq!(verdict(&rig.mqtt.set("oven", point, value)), "ok", "{point}");
    }
    let expected = ["holding:542=4", "holding:543=2", "holding:544=0", "holding:774=1"];
    assert_eq!(simulator.writes("oven"), expected);
}

#[test]
fn the_high_alarm_limit_never_goes_below_the_low_one() {
    let (rig, simulator, _daemon) = Rig::running(&oven("true"));
    rig.mqtt.value("oven", "alarm_high", 500);
    assert_eq!(verdict(&rig.mqtt.set("oven", "alarm_high", "-0.1")), "refused out_of_range");
    assert_eq!(verdict(&rig.mqtt.set("oven", "alarm_low", "500.1")), "refused out_of_range");
    let crossed = rig.mqtt.command("oven/set", r#"{"values":{"alarm_high":90,"alarm_low":91}}"#, 2);
    assert!(crossed.iter().all(|result| result["status"] == "refused"), "{crossed:?}");
    assert_eq!(simulator.writes("oven"), [""; 0]);

    // Each pair lies wholly outside the one before, so the order of the two writes matters.
    for pair in [r#""alarm_low":600,"alarm_high":700"#, r#""alarm_high":20,"alarm_low":10"#] {
        let results = rig.mqtt.command("oven/set", &format!(r#"{{"values":{{{pair}}}}}"#), 2);
        assert!(results.iter().all(|result| result["status"] == "ok"), "{results:?}");
    }
    rig.mqtt.alarm("oven", "temperature_alarm", true);
}

#[test]
fn the_automatic_settings_work_or_explain_exception_80h() {
    let (rig, _simulator, _daemon) = Rig::running(&oven("true"));
    rig.mqtt.value("oven", "emissivity", 0.95);
    assert_eq!(verdict(&rig.mqtt.set("oven", "auto_emissivity", "300")), "ok");
    rig.mqtt.latest("oven/state", |state| state["values"]["emissivity"].as_f64() < Some(0.6));
    assert_eq!(verdict(&rig.mqtt.set("oven", "auto_reflection_correction", "280")), "ok");
    for (point, unreachable) in [("auto_emissivity", "50"), ("auto_reflection_correction", "1300")]
    {
        let result = rig.mqtt.set("oven", point, unreachable);
        assert_eq!(verdict(&result), "failed exception");
        let message = result["message"].as_str().unwrap();
        assert!(message.contains("could not reach the target temperature"), "{message}");
    }
    assert_eq!(rig.mqtt.all("oven/availability"), ["online"]);
}
