(* The PLC's half of the Bumpless handshake, in IEC 61131-3 Structured Text. This is no safety function.

   Call one BumplessHandshake for each loop, in every scan. Example.st shows how.
   A loop with several outputs calls one BumplessArbiter instead, and selects each output as BumplessHandshake does.
   Keep the instances out of retentive memory: after a restart the PLC must begin in local control.
   A server may apply the items of one write in any order, with scans between them. The blocks need no order. *)


(* Watches the heartbeat of one instance of the service. *)
FUNCTION_BLOCK BumplessChannel
VAR_INPUT
    Heartbeat : UINT;
    Watchdog  : TIME;
END_VAR
VAR_OUTPUT
    Beat  : BOOL;    (* the heartbeat has changed in this scan *)
    Fresh : BOOL;    (* it has changed within the watchdog time *)
    Late  : BOOL;    (* its last change was a step back: an old write that had been overtaken *)
END_VAR
VAR
    Started  : BOOL;
    Previous : UINT;
    Silence  : TON;
END_VAR
VAR CONSTANT
    LATE_BEATS : DINT := 1000;
END_VAR

(* The value found in the first scan may have been retained over a restart, and is no sign of life. *)
Beat := Started AND (Heartbeat <> Previous);
IF Beat THEN
    Fresh := TRUE;
    Late := ((65536 + UINT_TO_DINT(Previous) - UINT_TO_DINT(Heartbeat)) MOD 65536) <= LATE_BEATS;
    Silence(IN := FALSE, PT := Watchdog);
END_IF;
Previous := Heartbeat;
Started := TRUE;

(* A silence of exactly the watchdog time is still allowed. *)
Silence(IN := Fresh, PT := Watchdog + T#1ms);
IF Silence.Q THEN
    Fresh := FALSE;
END_IF;
END_FUNCTION_BLOCK


(* Decides whether the outputs follow a channel, stand still, or are the PLC's own. *)
FUNCTION_BLOCK BumplessArbiter
VAR_INPUT
    Permitted  : BOOL;    (* the operator allows remote control, and nothing has tripped *)
    Watchdog   : TIME;
    Heartbeat  : UINT;
    Request    : BOOL;
    Matched    : BOOL;    (* each of this channel's commands is at its present output *)
    Heartbeat2 : UINT;
    Request2   : BOOL;
    Matched2   : BOOL;
    HoldBeats  : INT := 3;    (* for how many heartbeats a new request holds the outputs *)
END_VAR
VAR_OUTPUT
    Granted  : BOOL;
    Granted2 : BOOL;
    Holding  : BOOL;      (* the outputs must stand still, granted or not *)
    Shed     : BOOL;      (* in this scan a grant has ended with no channel to take over *)
    Echo     : UINT;      (* the last heartbeat seen; publish it in the same scan as the outputs *)
    Echo2    : UINT;
END_VAR
VAR
    Channel    : BumplessChannel;
    Channel2   : BumplessChannel;
    Owner      : INT;     (* the channel for which the outputs are reserved, or 0 *)
    Eligible   : BOOL;
    Eligible2  : BOOL;
    BeatsHeld  : INT;
    BeatsHeld2 : INT;
END_VAR

Channel(Heartbeat := Heartbeat, Watchdog := Watchdog);
Channel2(Heartbeat := Heartbeat2, Watchdog := Watchdog);
Echo := Heartbeat;
Echo2 := Heartbeat2;

(* An instance that lives but has withdrawn has seen something wrong, which its twin may have missed.
   So the outputs stay reserved for it until its heartbeat stops or the operator steps in. *)
IF (NOT Permitted) OR ((Owner = 1) AND (NOT Channel.Fresh)) OR ((Owner = 2) AND (NOT Channel2.Fresh)) THEN
    Owner := 0;
END_IF;
Eligible := Permitted AND Request AND Channel.Fresh AND (Owner <> 2);
Eligible2 := Permitted AND Request2 AND Channel2.Fresh AND (Owner <> 1);

Shed := (Granted OR Granted2) AND (NOT (Eligible OR Eligible2));
IF NOT ((Granted AND Eligible) OR (Granted2 AND Eligible2)) THEN
    Granted := Eligible AND Matched;
    Granted2 := Eligible2 AND Matched2 AND (NOT Granted);
END_IF;

(* The service can only match an output that stands still. If it has not after HoldBeats of its periods,
   local control must not be kept waiting any longer. *)
IF Granted OR Granted2 OR (NOT Eligible) THEN
    BeatsHeld := 0;
ELSIF Holding AND Channel.Beat AND (BeatsHeld < HoldBeats) THEN
    BeatsHeld := BeatsHeld + 1;
END_IF;
IF Granted OR Granted2 OR (NOT Eligible2) THEN
    BeatsHeld2 := 0;
ELSIF Holding AND Channel2.Beat AND (BeatsHeld2 < HoldBeats) THEN
    BeatsHeld2 := BeatsHeld2 + 1;
END_IF;

IF Granted THEN
    Owner := 1;
    Holding := Channel.Late;
ELSIF Granted2 THEN
    Owner := 2;
    Holding := Channel2.Late;
ELSE
    Holding := (Eligible AND (BeatsHeld < HoldBeats)) OR (Eligible2 AND (BeatsHeld2 < HoldBeats));
END_IF;
END_FUNCTION_BLOCK


(* The handshake of a loop with one output, and the selection of that output. *)
FUNCTION_BLOCK BumplessHandshake
VAR_INPUT
    (* Written by the service. *)
    Heartbeat   : UINT;
    Request     : BOOL;
    RemoteOut   : REAL;
    (* Written by a second, redundant instance. Without one, leave them open. *)
    Heartbeat2  : UINT;
    Request2    : BOOL;
    RemoteOut2  : REAL;
    (* The PLC's own. *)
    LocalOut    : REAL;             (* the fallback: a local PID's output, a fail position, or Out to stay put *)
    Tripped     : BOOL;             (* an interlock has acted: nothing is granted *)
    Forced      : BOOL;             (* Out is ForcedOut, whatever the limits; set it only together with Tripped *)
    ForcedOut   : REAL;
    LowLimit    : REAL := 0.0;
    HighLimit   : REAL := 100.0;
    Span        : REAL := 100.0;    (* the width of the output's range *)
    Watchdog    : TIME := T#5s;     (* three of the loop's periods or more *)
    AutoRegrant : BOOL := TRUE;     (* if FALSE, a shed clears RemoteEnable, so the operator must allow it anew *)
    HoldBeats   : INT := 3;         (* heartbeats that a new request holds Out for: 3 plus any delay, in periods *)
END_VAR
VAR_IN_OUT
    RemoteEnable : BOOL;            (* the operator's switch *)
    Out          : REAL;            (* the output register, which the service reads back *)
END_VAR
VAR_OUTPUT
    Granted  : BOOL;
    Granted2 : BOOL;
    Holding  : BOOL;                (* Out stands still: a takeover is under way, or a write came late *)
    InLocal  : BOOL;                (* Out follows LocalOut; while FALSE, the local PID must track Out *)
    Shed     : BOOL;                (* for one scan: a grant has ended with no channel to take over *)
    AtLow    : BOOL;
    AtHigh   : BOOL;
    Echo     : UINT;                (* the last heartbeat seen: it tells the service how old its readings are *)
    Echo2    : UINT;
END_VAR
VAR
    Arbiter : BumplessArbiter;
    Wanted  : REAL;
END_VAR
VAR CONSTANT
    MATCH_SHARE : REAL := 0.0001;   (* a command within this share of Span is close enough to be granted *)
    LARGEST     : REAL := 3.4E38;
END_VAR

(* Each comparison of a command is written so that it is FALSE for NaN and for infinity. Do not invert them. *)
Arbiter(
    Permitted := RemoteEnable AND (NOT Tripped),
    Watchdog := Watchdog,
    Heartbeat := Heartbeat,
    Request := Request,
    Matched := ABS(RemoteOut - Out) <= (MATCH_SHARE * Span),
    Heartbeat2 := Heartbeat2,
    Request2 := Request2,
    Matched2 := ABS(RemoteOut2 - Out) <= (MATCH_SHARE * Span),
    HoldBeats := HoldBeats
);
Granted := Arbiter.Granted;
Granted2 := Arbiter.Granted2;
Holding := Arbiter.Holding;
Shed := Arbiter.Shed;
Echo := Arbiter.Echo;
Echo2 := Arbiter.Echo2;
InLocal := NOT (Granted OR Granted2 OR Holding OR Forced);
IF Shed AND (NOT AutoRegrant) THEN
    RemoteEnable := FALSE;
END_IF;

IF Holding THEN
    Wanted := Out;
ELSIF Granted THEN
    Wanted := RemoteOut;
ELSIF Granted2 THEN
    Wanted := RemoteOut2;
ELSE
    Wanted := LocalOut;
END_IF;

IF Forced THEN
    Out := ForcedOut;
ELSIF ABS(Wanted) <= LARGEST THEN
    Out := LIMIT(LowLimit, Wanted, HighLimit);
ELSE
    Out := LIMIT(LowLimit, Out, HighLimit);
END_IF;
AtLow := Out <= LowLimit;
AtHigh := Out >= HighLimit;
END_FUNCTION_BLOCK
