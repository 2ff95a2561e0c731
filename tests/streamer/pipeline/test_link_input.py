import weakref

from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import images
from streamer.store.catalogue import Catalogue


def test_the_last_three_stacks_are_kept_and_a_fourth_is_never_held(lab, undisturbed, monkeypatch):
    with Catalogue(lab.copy_of(undisturbed).experiment) as catalogue:
        inputs = [LinkInput.of(catalogue, each) for each in catalogue.stacks.of_position("dend")]
    alive, held_at_reading, read = weakref.WeakSet(), [], images.read_intact

    def counted(*arguments):
        held_at_reading.append(len(alive))
        return read(*arguments)

    monkeypatch.setattr(images, "read_intact", counted)
    for t in range(5):
        for each in inputs[max(t - 2, 0) : t + 1]:
            alive.add(each.observation().image())
    assert held_at_reading == [0, 1, 2, 2, 2]
