from fatigue_udfs.recordings import watch


def test_the_timer_never_has_less_than_the_stall_time_left_after_progress(monkeypatch):
    now_s, deadlines_s = 0.0, []
    monkeypatch.setattr(watch.time, "monotonic", lambda: now_s)
    monkeypatch.setattr(watch, "_end_process_in", lambda s: deadlines_s.append(s and now_s + s))
    with watch.watching(watch.Watch(stall_s=100)):
        for _ in range(2):
            with watch.watched("a.csv"):
                for _ in range(50):
                    assert 100 <= deadlines_s[-1] - now_s <= 101
                    now_s += 0.375
                    watch.note_progress()
            assert deadlines_s[-1] == 0
    assert len(deadlines_s) < 50
