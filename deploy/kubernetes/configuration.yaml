# One file for the whole site. Pod N runs the devices whose names end in -podN.
apiVersion: v1
kind: ConfigMap
metadata:
  name: bumpless
data:
  bumpless.toml: |
    version = 1

    [service]
    state_dir = "/var/lib/bumpless"

    [history]
    max_size_mb = 9000                # of the volume's 10 Gi

    [http]
    listen = "0.0.0.0:9464"
    allow_unsecured_network = true    # for the probes and Prometheus; the network policy keeps others out

    [devices.boiler-pod0]
    endpoint = "opc.tcp://boiler.plant.example:4840"
    namespace = "urn:example:boiler"

    [devices.dryer-pod1]
    endpoint = "opc.tcp://dryer.plant.example:4840"
    namespace = "urn:example:dryer"

    [loops.FIC101]
    device = "boiler-pod0"
    period_s = 1.0
    measurements.pv = { node = "s=FIC101.PV", unit = "m3/h", range = [0, 120], setpoint_node = "s=FIC101.SP" }
    outputs.op = { node = "s=FIC101.RemoteOut", readback = "s=FIC101.Out", unit = "%", range = [0, 100] }
    handshake = { heartbeat = "s=FIC101.Heartbeat", request = "s=FIC101.Request", granted = "s=FIC101.Granted" }
    controller = { kind = "pid", gain = 0.3, integral_time_s = 8.0 }

    [loops.TIC201]
    device = "dryer-pod1"
    period_s = 1.0
    measurements.pv = { node = "s=TIC201.PV", unit = "degC", range = [0, 200], setpoint_node = "s=TIC201.SP" }
    outputs.op = { node = "s=TIC201.RemoteOut", readback = "s=TIC201.Out", unit = "%", range = [0, 100] }
    handshake = { heartbeat = "s=TIC201.Heartbeat", request = "s=TIC201.Request", granted = "s=TIC201.Granted" }
    controller = { kind = "pid", gain = 1.0, integral_time_s = 120.0 }
