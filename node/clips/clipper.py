"""Saving the clips that notices ask for. It is given the time, and outlasts a failing disk."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import unwritable
from coopsense.common.wire.messages import Notice
from coopsense.node.clips.folder import ClipFolder
from coopsense.node.clips.plan import Clip, ClipOptions, ClipPlan, emission_of
from coopsense.node.clips.ring import MOST_BYTES, Ring
from coopsense.node.clips.writing import ClipFile
from coopsense.node.sources.base import SourceInfo

# How long after its start a transmission is reported: the fusion center's deadline, and room.
_NOTICE_S = 2.5
_NOTICE_EPOCHS = 5
_MOST_NOTICES = 10_000
_POINTER_BYTES = 2000


class Clipper:
    """`ring.add` and `notices.append` may be called from other threads than `work`."""

    def __init__(
        self,
        folder: ClipFolder,
        info: SourceInfo,
        epoch_s: float,
        options: ClipOptions,
        say: Callable[[str], None],
    ) -> None:
        self._patience_s = _NOTICE_S + _NOTICE_EPOCHS * epoch_s
        self.ring = Ring(options.margin_s + self._patience_s)
        self.notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        self.hardware: str | None = None
        self._folder, self._info, self._say = folder, info, say
        self._plan = ClipPlan(options)
        self._files: dict[Clip, ClipFile] = {}
        self._told: set[str] = set()
        self._unsaved = 0

    def work(self, now: float, last: bool = False) -> None:
        """Write what is due at this Unix time. The `last` call finishes every clip."""
        ring = self.ring.snapshot()
        if self.ring.overfull:
            self._tell(
                f"clips hold at most {MOST_BYTES / 1e6:.0f} MB of samples in memory, and may lack "
                "their start; lower --rate or --clips-margin"
            )
        while self.notices:
            if not self._plan.note(self.notices.popleft(), ring[0].time if ring else now) and ring:
                self._tell(
                    "a transmission was reported after its samples were gone; "
                    "raise --clips-margin, or lower the fusion center's --deadline"
                )
        for clip in list(self._plan.clips):
            # Samples stop coming in an outage, and for good when the clock is set back.
            over = last or not clip.start - self._patience_s < now < clip.end + self._patience_s
            try:
                file = self._files.get(clip) or self._open(clip)
                spared = [each.name for each in self._files.values()]
                fits = file.extend(ring, partial(self._folder.make_room, file.name, spared=spared))
                if not fits:
                    self._tell("a clip does not fit in --clips-size, and is cut short; raise it")
                if over or not fits or file.reached >= clip.end:
                    self._finish(clip, file)
            except (OSError, CoopsenseError) as error:
                self._give_up(clip, error)

    def _open(self, clip: Clip) -> ClipFile:
        path = self._folder.path / self._folder.new_name(emission_of(clip.named_for))
        file = self._files[clip] = ClipFile(clip, path, self._info)
        file.writer.hardware = self.hardware
        return file

    def _finish(self, clip: Clip, file: ClipFile) -> None:
        if annotations := file.annotations():
            file.writer.annotate(annotations)
        file.writer.close()
        self._name_the_others(clip, file)
        if not annotations:  # the radio was out, so it would show nothing
            self._folder.delete(file.name)
        elif self._unsaved:
            self._say(f"clips are saved again; {self._unsaved:,} could not be")
            self._unsaved = 0
            unwritable.pop(self._folder.path, None)
        del self._files[clip]
        self._plan.clips.remove(clip)

    def _name_the_others(self, clip: Clip, file: ClipFile) -> None:
        """Which transmissions share a clip differs among nodes, so each gets a name of its own."""
        spared = [each.name for each in self._files.values()]
        for emission, annotations in file.by_emission().items():
            name = self._folder.name_of(emission)
            if name != file.name and self._folder.make_room(name, _POINTER_BYTES, [name, *spared]):
                file.writer.point_to(self._folder.path / f"{name}.sigmf-meta", annotations)

    def _give_up(self, clip: Clip, error: Exception) -> None:
        """What was written goes too, so that the node's log and noise model have room."""
        self._plan.clips.remove(clip)
        if file := self._files.pop(clip, None):
            with suppress(OSError):
                file.writer.close()
            with suppress(OSError):
                self._folder.delete(file.name)
        cause = getattr(error.__cause__ or error, "strerror", None) or error
        unwritable[self._folder.path] = str(cause)
        if not self._unsaved:
            self._say(
                f"cannot save clips in {self._folder.path} ({cause}); sensing goes on. "
                "Free some space, or lower --clips-size"
            )
        self._unsaved += 1

    def _tell(self, remark: str) -> None:
        if remark not in self._told:
            self._told.add(remark)
            self._say(remark)
