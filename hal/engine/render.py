"""The ideal picture of a building, by OpenGL in MuJoCo's context.

MuJoCo's own drawing lights only corners, and draws every mesh whole and in colour, so this has one small shader.
"""

import ctypes
from contextlib import suppress
from typing import Any, NamedTuple

import mujoco
import numpy as np
from OpenGL import GL
from OpenGL.GL.shaders import compileProgram, compileShader

from hal.engine.batches import Batches
from hal.engine.building import Building
from hal.sim.light import Lighting, add_reflection, mirrored_camera
from runtime.core.arrays import Floats, Image
from runtime.core.geometry import invert
from runtime.errors import InputError
from runtime.values import StereoRig

_NEAR, _FAR = 0.04, 200.0
_SKY = 0.4
_SAMPLES = 4  # in each pixel; with one, the steps of a slanted edge are tracked as corners

_VERTEX = """#version 130
uniform mat4 projection; uniform vec4 wave;
in vec3 point; in vec3 paint;  // u, v and shade
out vec3 look; out float shade_;
void main() {
    gl_Position = projection * vec4(point, 1);
    look = vec3(paint.xy, dot(wave, vec4(point, 1)));
    shade_ = paint.z;
}"""
_FRAGMENT = """#version 130
uniform sampler2D picture; uniform float dimmest, is_floor;
in vec3 look; in float shade_;
void main() {
    float phase = fract(look.z), band = 4 * phase * (1 - phase);
    gl_FragColor = vec4(texture(picture, look.xy).r * shade_ * mix(dimmest, 1, band * band), is_floor, 0, 1);
}"""


class _View(NamedTuple):
    width: int
    height: int
    projection: Floats  # from the camera's frame to OpenGL's clip space, with row 0 at the top of the picture
    drawn: int  # the framebuffer that is drawn into
    resolved: int  # and the one that is read


class Renderer:
    def __init__(self, building: Building, rig: StereoRig, lighting: Lighting, floor_gloss: float) -> None:
        self._batches, self._gloss = Batches(building), floor_gloss
        try:
            self._context = mujoco.GLContext(1, 1)
            self._context.make_current()
            self._program = _program(lighting)
        except Exception as error:
            raise InputError(f"OpenGL does not start ({error!r:.200}): install libosmesa6, or set MUJOCO_GL") from error
        self._uniforms = {name: GL.glGetUniformLocation(self._program, name) for name in ("projection", "is_floor")}
        self._textures = [_texture(picture) for picture in self._batches.pictures]
        _upload(self._batches)
        self._view = _view(rig, rig.cy, 1)
        self._mirror = _view(rig, rig.height - 1 - rig.cy, 2)  # half the size: a polished floor blurs a little
        GL.glEnable(GL.GL_DEPTH_TEST)
        GL.glFrontFace(GL.GL_CW)
        GL.glClearColor(_SKY, 0, 0, 1)
        GL.glPixelStorei(GL.GL_PACK_ALIGNMENT, 1)

    def render(self, T_world_camera: Floats) -> Floats:
        """Brightness from 0 to 255."""
        self._context.make_current()
        pixels = self._draw(self._view, T_world_camera, self._view.height, False)
        image, is_floor = pixels[..., 0].astype(np.float32), np.asarray(pixels[..., 1] & 128, np.uint8)
        if self._gloss and len(floor_rows := np.flatnonzero(is_floor.max(axis=1))):
            rows = min((len(image) - int(floor_rows[0])) // 2 + 2, self._mirror.height)
            mirrored = self._draw(self._mirror, mirrored_camera(T_world_camera), rows, True)[..., 0].astype(np.float32)
            add_reflection(image[-2 * rows :], mirrored, is_floor[-2 * rows :], self._gloss)
        return image

    def close(self) -> None:
        with suppress(Exception):
            self._context.free()

    def _draw(self, view: _View, T_world_camera: Floats, rows: int, is_mirror: bool) -> Image:
        """The top rows, as (rows, width, 4): brightness first, then how much of the pixel is floor."""
        projection = view.projection @ invert(T_world_camera)
        if is_mirror:  # the floor is its near plane, so that nothing below it shows
            projection[2] = (0, 0, 0.5, 0) - projection[3]
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, view.drawn)
        GL.glViewport(0, 0, view.width, view.height)
        GL.glDisable(GL.GL_SCISSOR_TEST)
        GL.glClear(GL.GL_COLOR_BUFFER_BIT | GL.GL_DEPTH_BUFFER_BIT)
        GL.glScissor(0, 0, view.width, rows)
        GL.glEnable(GL.GL_SCISSOR_TEST)
        GL.glUniformMatrix4fv(self._uniforms["projection"], 1, True, projection.astype(np.float32))
        for batch in self._batches.in_view(projection, T_world_camera[:3, 3], is_mirror):
            (GL.glDisable if batch.is_two_sided else GL.glEnable)(GL.GL_CULL_FACE)
            GL.glUniform1f(self._uniforms["is_floor"], batch.is_floor)
            GL.glBindTexture(GL.GL_TEXTURE_2D, self._textures[batch.picture])
            GL.glDrawElements(GL.GL_TRIANGLES, batch.length, GL.GL_UNSIGNED_INT, ctypes.c_void_p(4 * batch.first))
        GL.glBindFramebuffer(GL.GL_DRAW_FRAMEBUFFER, view.resolved)
        area = (0, 0, view.width, rows)
        GL.glBlitFramebuffer(*area, *area, GL.GL_COLOR_BUFFER_BIT, GL.GL_NEAREST)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, view.resolved)
        pixels = np.empty((rows, view.width, 4), np.uint8)
        GL.glReadPixels(0, 0, view.width, rows, GL.GL_RGBA, GL.GL_UNSIGNED_BYTE, pixels)
        return pixels


def _program(lighting: Lighting) -> Any:
    program = compileProgram(
        compileShader(_VERTEX, GL.GL_VERTEX_SHADER), compileShader(_FRAGMENT, GL.GL_FRAGMENT_SHADER)
    )
    GL.glUseProgram(program)
    GL.glUniform4f(GL.glGetUniformLocation(program, "wave"), *lighting.wave)
    GL.glUniform1f(GL.glGetUniformLocation(program, "dimmest"), lighting.dimmest)
    return program


def _upload(batches: Batches) -> None:
    for target, data in ((GL.GL_ARRAY_BUFFER, batches.vertices), (GL.GL_ELEMENT_ARRAY_BUFFER, batches.indices)):
        GL.glBindBuffer(target, GL.glGenBuffers(1))
        GL.glBufferData(target, data, GL.GL_STATIC_DRAW)
    for name, offset in (("point", 0), ("paint", 12)):
        where = GL.glGetAttribLocation(GL.glGetIntegerv(GL.GL_CURRENT_PROGRAM), name)
        GL.glEnableVertexAttribArray(where)
        GL.glVertexAttribPointer(where, 3, GL.GL_FLOAT, False, 24, ctypes.c_void_p(offset))


def _texture(picture: Image) -> int:
    GL.glBindTexture(GL.GL_TEXTURE_2D, name := GL.glGenTextures(1))
    GL.glPixelStorei(GL.GL_UNPACK_ALIGNMENT, 1)
    upright, (height, width) = np.ascontiguousarray(picture[::-1]), picture.shape
    GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, GL.GL_R8, width, height, 0, GL.GL_RED, GL.GL_UNSIGNED_BYTE, upright)
    if picture.size > 1:
        GL.glGenerateMipmap(GL.GL_TEXTURE_2D)
    smaller, larger = (GL.GL_LINEAR_MIPMAP_LINEAR, GL.GL_LINEAR) if picture.size > 1 else (GL.GL_NEAREST, GL.GL_NEAREST)
    GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MIN_FILTER, smaller)
    GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MAG_FILTER, larger)
    return int(name)


def _view(rig: StereoRig, cy: float, shrink: int) -> _View:
    across, down, depth = 2 / rig.width, 2 / rig.height, (_FAR + _NEAR) / (_FAR - _NEAR)
    projection = np.array(
        [
            [rig.fx * across, 0, (rig.cx + 0.5) * across - 1, 0],
            [0, rig.fy * down, (cy + 0.5) * down - 1, 0],
            [0, 0, depth, -_NEAR * (depth + 1)],
            [0, 0, 1, 0],
        ]
    )
    size = rig.width // shrink, rig.height // shrink
    return _View(*size, projection, _framebuffer(*size, _SAMPLES), _framebuffer(*size, 0))


def _framebuffer(width: int, height: int, samples: int) -> int:
    GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, name := GL.glGenFramebuffers(1))
    for kind, role in ((GL.GL_RGBA8, GL.GL_COLOR_ATTACHMENT0), (GL.GL_DEPTH_COMPONENT32F, GL.GL_DEPTH_ATTACHMENT)):
        GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, storage := GL.glGenRenderbuffers(1))
        GL.glRenderbufferStorageMultisample(GL.GL_RENDERBUFFER, samples, kind, width, height)
        GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, role, GL.GL_RENDERBUFFER, storage)
    return int(name)
