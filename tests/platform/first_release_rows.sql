-- Rows for every table of database 0001. Signal and report bodies are placeholders.
INSERT INTO clinics (id, name, time_zone, thresholds) VALUES ('00000000-0000-4000-8000-000000000001', 'Clinic', 'Europe/Berlin', '{"ahi_high": 20}');
INSERT INTO patients (id, clinic_id, name, record_number, birth_date, sex, time_zone, simulated, thresholds)
    VALUES ('00000000-0000-4000-8000-000000000002', '00000000-0000-4000-8000-000000000001', 'Zoë O''Test', '12', '1970-05-04', 'female', 'Europe/Berlin', true, '{}');
INSERT INTO users (id, clinic_id, role, is_operator, email, name, password_hash, patient_id) VALUES
    ('00000000-0000-4000-8000-000000000003', '00000000-0000-4000-8000-000000000001', 'clinician', true, 'clinician@example.org', 'Clinician', 'hash', NULL),
    ('00000000-0000-4000-8000-000000000009', '00000000-0000-4000-8000-000000000001', 'patient', false, 'patient@example.org', 'Patient', 'hash', '00000000-0000-4000-8000-000000000002');
INSERT INTO logins (id, user_id, access_hash, access_expires_at, refresh_hash, spent_refresh_hash, refresh_expires_at)
    VALUES ('00000000-0000-4000-8000-000000000010', '00000000-0000-4000-8000-000000000003', 'a', '2025-01-11 08:00Z', 'r', 's', '2025-01-11 08:00Z');
INSERT INTO login_attempts (account_hash, address) VALUES ('h', '127.0.0.1');
INSERT INTO invitations (patient_id, code_hash, expires_at) VALUES ('00000000-0000-4000-8000-000000000002', 'c', '2025-01-11 08:00Z');
INSERT INTO audit_events (clinic_id, user_id, patient_id, action) VALUES ('00000000-0000-4000-8000-000000000001', '00000000-0000-4000-8000-000000000003', '00000000-0000-4000-8000-000000000002', 'GET /api/v1/patients/{patient_id}');
INSERT INTO devices (id, clinic_id, name, shard, status, status_at, clock_offset_s, refused_messages)
    VALUES ('00000000-0000-4000-8000-000000000004', '00000000-0000-4000-8000-000000000001', 'Bedside', 4, '{"online": true}', '2025-01-11 08:00Z', 0.5, 1);
INSERT INTO refused_messages (device_id, reason, message) VALUES ('00000000-0000-4000-8000-000000000004', 'not a block', 'x');
INSERT INTO streams (device_id, bed, origin, head_us, received_at) VALUES
    ('00000000-0000-4000-8000-000000000004', 0, NULL, 1736575200000000, '2025-01-11 08:00Z'),
    (NULL, 0, '{"sensor": "belt", "channels": ["Chest"], "warnings": []}', 0, NULL);
INSERT INTO assignments (id, stream_id, patient_id, starts_at, ends_at) VALUES ('00000000-0000-4000-8000-000000000005', 1, '00000000-0000-4000-8000-000000000002', '2025-01-01 00:00Z', NULL);
INSERT INTO blocks (stream_id, boot, seq, start_us, end_us, n_frames, received_us, message)
    VALUES (1, 7, 10, 1736575195000000, 1736575200000000, 100, 1736575200100000, 'block');
INSERT INTO boots (stream_id, boot, seqs, start_us, end_us, ended) VALUES (1, 7, '{[0,10)}', 1736546400000000, 1736575195000000, false);
INSERT INTO chunks (stream_id, start_us, end_us, n_frames, data) VALUES (1, 1736546400000000, 1736550000000000, 72000, 'chunk');
INSERT INTO tiles (stream_id, start_us, present) VALUES (1, 1736546400000000, 1048575);
INSERT INTO live_cursors (stream_id, next_us) VALUES (1, 1736575200000000);
INSERT INTO live_epochs (stream_id, clinic_id, patient_id, start_at, stage, probabilities, breathing_rate_per_min, quality, present, trace) VALUES
    (1, '00000000-0000-4000-8000-000000000001', '00000000-0000-4000-8000-000000000002', '2025-01-11 05:00:00Z', 'light', '{0.1, 0.7, 0.1, 0.1}', 14, 0.9, true, 'trace'),
    (1, '00000000-0000-4000-8000-000000000001', '00000000-0000-4000-8000-000000000002', '2025-01-11 05:00:30Z', 'unscored', NULL, NULL, 0, false, 'trace'),
    (1, '00000000-0000-4000-8000-000000000001', '00000000-0000-4000-8000-000000000002', '2025-01-11 05:01:00Z', 'unscored', NULL, NULL, 0, false, '');
INSERT INTO nights (id, patient_id, stream_id, assignment_id, starts_at, ends_at, date, is_main, closed, revision, signal_expired)
    VALUES ('00000000-0000-4000-8000-000000000006', '00000000-0000-4000-8000-000000000002', 1, '00000000-0000-4000-8000-000000000005', '2025-01-10 22:00Z', '2025-01-11 06:00Z', '2025-01-11', true, true, 2, false);
INSERT INTO revisions (id, night_id, number, corrects, author_id, signed_by_id, signed_by_name, signed_at, summary, sleep_edges_s, body) VALUES
    ('00000000-0000-4000-8000-000000000011', '00000000-0000-4000-8000-000000000006', 1, NULL, NULL, NULL, NULL, NULL, '{"ahi": 31.0}', '{600, 28000}', 'body'),
    ('00000000-0000-4000-8000-000000000012', '00000000-0000-4000-8000-000000000006', 2, 1, '00000000-0000-4000-8000-000000000003', '00000000-0000-4000-8000-000000000003', 'Clinician', '2025-01-11 08:00Z', '{"ahi": 33.0}', '{600, 28000}', 'body');
INSERT INTO comments (id, night_id, author_id, author_name, text) VALUES ('00000000-0000-4000-8000-000000000013', '00000000-0000-4000-8000-000000000006', '00000000-0000-4000-8000-000000000003', 'Clinician', 'Seen.');
INSERT INTO alerts (id, patient_id, concern, urgency, reason, acknowledged_at, acknowledged_by_id)
    VALUES ('00000000-0000-4000-8000-000000000007', '00000000-0000-4000-8000-000000000002', 'ahi', 3, 'AHI 33', '2025-01-11 08:00Z', '00000000-0000-4000-8000-000000000003');
INSERT INTO webhooks (id, clinic_id, url) VALUES ('00000000-0000-4000-8000-000000000008', '00000000-0000-4000-8000-000000000001', 'https://ehr.example.org/hook');
INSERT INTO deliveries (id, webhook_id, alert_id) VALUES ('00000000-0000-4000-8000-000000000014', '00000000-0000-4000-8000-000000000008', '00000000-0000-4000-8000-000000000007');
INSERT INTO treatments (id, patient_id, kind, label, starts_on) VALUES ('00000000-0000-4000-8000-000000000015', '00000000-0000-4000-8000-000000000002', 'cpap', 'CPAP', '2025-01-05');
INSERT INTO bed_windows (id, patient_id, bedtime, rise_time, starts_on, author_id) VALUES ('00000000-0000-4000-8000-000000000016', '00000000-0000-4000-8000-000000000002', '23:00', '06:00', '2025-01-05', '00000000-0000-4000-8000-000000000003');
INSERT INTO diary_entries (patient_id, date, bedtime, rise_time, latency_min, awake_min, rating, note)
    VALUES ('00000000-0000-4000-8000-000000000002', '2025-01-11', '23:00', '07:00', 20, 30, 3, 'Tired.');
INSERT INTO jobs (kind, subject, due_at, generation, attempts, error, failed) VALUES
    ('housekeeping', '', '2025-01-11 08:00Z', 0, 0, NULL, false),
    ('analyse', '00000000-0000-4000-8000-000000000006', '2025-01-11 08:00Z', 1, 5, 'MemoryError', true);
