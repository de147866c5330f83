import pytest

from wearwatch.baseline.presets import unit_in_name
from wearwatch.fitting.signal_roles import Role, role_of

NAMES = {
    Role.VIBRATION: """vib_velocity; DE_Vel_RMS; x_velocity_mm_sec; Accelerometer1RMS; rms; gE;
        HighSpeedShaftVib; load_side_vibration; VT-101; Schwinggeschwindigkeit; z_peak_acc_g;
        Vibración; Motor DE (mm/s); a_rms; v_rms (mm/s); motorvib; brg_hf_env; MTR_VIB_NDE;
        DR_END_VIB; SP_VIB; lat_vibration; lora_vibration; chip_conveyor_vib""",
    Role.IMPULSIVENESS: "kurtosis; z_vib_kurt; CrestFactor; gear_FM4",
    Role.TEMPERATURE: """bearing_temp; BRG_TMP; Gen_Bear_Temp_Avg; HighSpeedBearingTemp; TT-101;
        motortemp; Lagertemperatur; Température palier; Winding U (°C); discharge_air_temp;
        Thermocouple; power_end_temp; sensor_temp; oil_inlet_temp; T_bearing; brg_t; TE_2041;
        inboard_bearing_temp; winding_degC; InBoardTemp; feed_pump_temp; PumpRoom.bearing_temp;
        supply_fan_motor_temp""",
    Role.DIFFERENTIAL_PRESSURE: "filter_dp; Diff Pressure; PDT-310; pressure_drop; DeltaP",
    Role.WEAR_DEBRIS: "Iron (ppm); Fe; Cu_ppm; Lead (ppm); PQ Index; particle_count",
    Role.SPEED: """rpm; speed_rpm; MOTORSPEED; Gen_RPM_Avg; Spd; SPD_FB; vfd_hz; Drehzahl; ST-101;
        output_frequency; Shaft (rpm); Rotational speed [rpm]; running_speed; speed_pct; n_motor;
        current_speed; ActualSpeed; rot_velocity_rpm; SF_speed""",
    Role.CURRENT: """motor_current; Amps; MTR_AMPS; current_rms; I_L1; Ia; Motorstrom; IT-101;
        Motor (A); phase_a_current; peak_current; load_current; corriente; MotorCurr;
        run_current""",
    Role.POWER: "power_kw; kW; Grd_Prod_Pwr_Avg; Wirkleistung; Drive (hp); active_power; JT-101",
    Role.LOAD: "load; load_pct; Torque [Nm]; feed_rate; load_fraction; throughput_tph",
    Role.FLOW: "flow; Volume Flow RateRMS; FT-101; FIT_2001; flow_m3h; Q (m3/h); airflow; gpm",
    Role.AMBIENT: """ambient; ambient_temp; Amb_Temp_Avg; T_amb; Tamb; OAT; room_temperature;
        Air temperature [K]; Umgebungstemperatur; Außentemperatur; outside_air_temp; AmbientC;
        ambient_f; temp_ext""",
    Role.OIL_AGE: "Oil Hours; oil_hrs; Hours on Oil; Lube Age; OILHOURS; Fluid Hours",
    Role.PROCESS: """speed_setpoint; SPD_REF; wind_speed; Amb_WindSpeed_Avg; humidity; voltage;
        valve_position; suction_pressure; inlet_temp; line_frequency; power_factor; tank_level;
        speed_cmd""",
    Role.DELIVERY: "discharge_pressure; pressure_bar; Pressure (psig); DISCH_PRESS",
    Role.RUN_STATE: """running; is_running; RUN; RunStatus; run_fb; motor_on; PumpRunning; on_off;
        run_state; MTR_RUN_STS; Running Status; in_operation; isOn; RUN_IND; run_signal""",
    Role.STATUS: "state; status; machine_state; mode; op_state",
    Role.SENSOR: """battery; battery_percent; batt_v; vbat; BatteryVoltage; rssi; rxInfo.snr;
        signal_strength; linkquality; cpu_temp; board_temperature; firmware; tx_power; sample_rate;
        sensor_voltage; packet_loss; BatV""",
    Role.COUNTER: """counter; fCnt; seq; msg_count; uptime; run_hours; Operating Hours; energy_kwh;
        starts; runtime; flow_total; flow_totalizer; frame_no""",
    Role.SETTING: """vib_alarm; temp_limit; rated_speed; fault_code; peak_frequency; slave_id;
        temp_quality; vib_status""",
    Role.UNKNOWN: """oil_pressure; oil_level; clearance_mm; Visc 40C (cSt); s11; attempts; wear;
        thickness; crack_length; viscosity_index; water_ppm; health_index; error_mm;
        valve_stroke_time; belt_tension; feed_pump_wear; ae_count; current_imbalance;
        leakage_current""",
}


@pytest.mark.parametrize("role", NAMES)
def test_names_are_read_as_an_engineer_would(role):
    names = [name.strip() for name in NAMES[role].split(";")]
    found = {name: role_of(name, unit_in_name(name)) for name in names}
    assert {name: other for name, other in found.items() if other is not role} == {}


@pytest.mark.parametrize(
    ("unit", "role"),
    [("A", Role.CURRENT), ("deg F", Role.TEMPERATURE), ("inches per second", Role.VIBRATION)],
)
def test_a_unit_tells_what_a_bare_tag_is(unit, role):
    assert role_of("AI_0042", unit) is role
