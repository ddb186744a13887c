# The same keys as in TOML. Try it with: fieldpoll check -c config/config.yaml
mqtt:
  url: mqtt://localhost:1883

bus:
  panel:
    port: /dev/ttyUSB0
    baud: 9600
    format: 8E1

device:
  meter: &meter
    bus: panel
    profile: hakaru-xm2-110
    slave_id: 3

  spare_meter:
    <<: *meter   # everything that is not given here
    slave_id: 4

  tank:
    bus: panel
    slave_id: 5
    label: Kühlwasser
    point:
      temperature:
        address: "300001"
        type: i16
        scale: 0.1
        unit: °C
        device_class: temperature
    alarm:
      frost:
        point: temperature
        below: 2
        hysteresis: 1
