from benchmarks.launches import Cost, count

MODULE = """
%fused.1 (p: f32[8]) -> f32[8] {
  ROOT %n = f32[8]{0} negate(%p)
}

%body (p: (s32[], f32[8])) -> (s32[], f32[8]) {
  %p = (s32[], f32[8]{0}) parameter(0)
  %a = f32[8]{0} fusion(%p), kind=kLoop, calls=%fused.1, metadata={op_name="f/while (x) add("}
  %b = s32[] copy(%p)
  ROOT %t = (s32[], /*index=1*/f32[8]{0}) tuple(%b, %a)
}

%test (p: (s32[], f32[8])) -> pred[] {
  ROOT %c = pred[] fusion(%p), kind=kLoop, calls=%fused.1
}

ENTRY %main (p: f32[8]) -> f32[8] {
  %v = (s32[]) while(), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"50"}}
  %w = (s32[], f32[8]{0}) while(%v), condition=%test, body=%body
  %x = f32[8]{0} conditional(%w), branch_computations={%test, %body}
  ROOT %y = f32[8]{0} call(%x), to_apply=%test
}
"""


def test_loops_and_branches_are_counted_by_how_often_they_run():
    assert count(MODULE) == Cost(launches=50 * 2 + (2 * 2 + 3) + 2 + 1, syncs=3 + 1)
