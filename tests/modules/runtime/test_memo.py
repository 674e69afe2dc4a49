from mefisto.modules.runtime.memo import Memo


def test_a_result_is_kept_only_while_its_arguments_are_the_same_objects():
    memo, numbers = Memo(), [3, 1, 2]
    first = memo.call(sorted, numbers)
    assert first == [1, 2, 3] and memo.call(sorted, numbers) is first
    assert memo.call(sum, numbers) == 6 and memo.call(sorted, numbers) is first
    assert memo.call(sorted, [3, 1, 2]) is not first
