(* One loop, with a local PI controller that takes over without a bump. Run it in a cyclic task of 100 ms.
   With your PLC's own PID block, wire its tracking switch to NOT Handshake.InLocal and its tracking value to Out. *)
PROGRAM TIC101
VAR
    (* Over OPC UA, let the service write these three and nothing else. *)
    Heartbeat : UINT;
    Request   : BOOL;
    RemoteOut : REAL;
    (* It reads these. *)
    PV        : REAL;            (* from the analog input *)
    SP        : REAL := 50.0;    (* from the HMI; name it as setpoint_node, so that both controllers share it *)
    Out       : REAL;            (* to the analog output *)
    Granted   : BOOL;
    Echo      : UINT;            (* it must reach the service by the same way as PV and Out *)

    RemoteEnable  : BOOL;        (* from the HMI *)
    Interlock     : BOOL;        (* from the unit's interlocks: it shuts the valve *)
    Handshake     : BumplessHandshake;
    LocalOut      : REAL;
    Deviation     : REAL;
    LastDeviation : REAL;
END_VAR
VAR CONSTANT
    GAIN       : REAL := 1.0;
    INTEGRAL_S : REAL := 25.0;
    SCAN_S     : REAL := 0.1;
END_VAR

Deviation := SP - PV;
IF Handshake.InLocal THEN
    LocalOut := Out + GAIN * (Deviation - LastDeviation + Deviation * SCAN_S / INTEGRAL_S);
ELSE
    LocalOut := Out;             (* tracking *)
END_IF;
LastDeviation := Deviation;

Handshake(
    Heartbeat := Heartbeat,
    Request := Request,
    RemoteOut := RemoteOut,
    LocalOut := LocalOut,
    Tripped := Interlock,
    Forced := Interlock,
    ForcedOut := 0.0,
    LowLimit := 0.0,
    HighLimit := 100.0,
    Watchdog := T#5s,
    HoldBeats := 3,              (* behind a slow gateway, add its delay in the loop's periods *)
    RemoteEnable := RemoteEnable,
    Out := Out
);
Granted := Handshake.Granted;
Echo := Handshake.Echo;
END_PROGRAM
