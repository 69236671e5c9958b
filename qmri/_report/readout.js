// The values of the voxel under the pointer. readout.py describes how they are packed.
{
  const OUTSIDE = 1, NOT_FINITE = 2, MARGIN = 8;
  const data = JSON.parse(document.getElementById("voxels").textContent);
  const readout = document.getElementById("readout");
  const marker = document.getElementById("marker");
  const slider = document.getElementById("slice");
  let pointer = null;
  let unpacked = {};

  const inflate = async (text) => {
    const packed = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  };

  // The codes of one voxel, in the order of the images.
  function* codesAt(bytes, voxel, size) {
    for (let at = voxel; at < bytes.length; at += 4 * size) {
      yield [0, 1, 2, 3].reduce((code, plane) => code | (bytes[at + plane * size] << (8 * plane)), 0);
    }
  }

  const format = (code) => {
    if (code === NOT_FINITE) return "not finite";
    const value = Number(`${code >> 16}e${(code << 16) >> 16}`);
    const size = Math.abs(value);
    return size && (size < 1e-3 || size >= 1e6) ? value.toExponential() : String(value);
  };

  // Strings become text nodes, so that a map's name is never taken for markup.
  const element = (name, ...children) => {
    const made = document.createElement(name);
    made.append(...children);
    return made;
  };

  const fill = (codes, [slice, row, column]) => {
    const lines = [];
    for (const { title, unit, hasStd } of data.quantities) {
      const value = codes.next().value;
      const std = hasStd ? ` ± ${format(codes.next().value)}` : "";
      if (value !== OUTSIDE) lines.push([title, `${format(value)}${std} ${unit}`.trim()]);
    }
    const outside = lines.length ? [] : ["Outside the body mask"];
    if (data.hasLabels) lines.push(["Region", String(codes.next().value || "none")]);
    const start = slider ? `Slice ${slice}, row` : "Row";
    const cells = lines.map((line) => element("tr", ...line.map((text) => element("td", text))));
    readout.replaceChildren(
      element("p", `${start} ${row}, column ${column}`), ...outside, element("table", ...cells));
  };

  // Beside a mouse and above a finger, unless it would leave the window there.
  const place = ({ clientX: x, clientY: y, pointerType }) => {
    const { clientWidth, clientHeight } = document.documentElement;
    const { offsetWidth: width, offsetHeight: height } = readout;
    const touch = pointerType === "touch", gap = touch ? 36 : 16;
    const fitsAbove = y - gap - height >= MARGIN, fitsBelow = y + gap + height <= clientHeight;
    const top = (touch ? fitsAbove : !fitsBelow) ? y - gap - height : y + gap;
    const beside = x + gap + width <= clientWidth - MARGIN ? x + gap : x - gap - width;
    const within = (start, room) => `${Math.max(MARGIN, Math.min(start, room - MARGIN))}px`;
    readout.style.left = within(touch ? x - width / 2 : beside, clientWidth - width);
    readout.style.top = within(top, clientHeight - height);
  };

  const hide = () => {
    pointer = null;
    readout.hidden = marker.hidden = true;
  };

  const show = async () => {
    const asked = pointer;
    if (!asked) return;
    const { axes, flipped, pictures } = data.planes[asked.map.dataset.plane];
    const picture = pictures[pictures.length > 1 ? slider.value : 0];
    if (unpacked.picture !== picture) unpacked = { picture, bytes: inflate(picture[1]) };
    const bytes = await unpacked.bytes;
    if (pointer !== asked || unpacked.picture !== picture) return;
    const [, rows, columns] = axes.map((axis) => data.shape[axis]);
    const box = asked.map.getBoundingClientRect();
    const width = box.width / columns, height = box.height / rows;
    const row = Math.floor((asked.clientY - box.top) / height);
    const column = Math.floor((asked.clientX - box.left) / width);
    if (row < 0 || row >= rows || column < 0 || column >= columns) return hide();
    const voxel = [];
    voxel[axes[0]] = picture[0];
    voxel[axes[1]] = flipped[0] ? rows - 1 - row : row;
    voxel[axes[2]] = flipped[1] ? columns - 1 - column : column;
    fill(codesAt(bytes, row * columns + column, rows * columns), voxel);
    Object.assign(marker.style, {
      left: `${box.left + column * width}px`, width: `${width}px`,
      top: `${box.top + row * height}px`, height: `${height}px`,
    });
    readout.hidden = marker.hidden = false;
    place(asked);
  };

  const follow = ({ target, clientX, clientY, pointerType }) => {
    const map = target.closest(".map");
    if (map) {
      pointer = { map, clientX, clientY, pointerType };
      show();
    } else if (pointerType !== "touch" || target !== slider) {
      hide();
    }
  };

  document.addEventListener("pointerdown", follow);
  document.addEventListener("pointermove", follow);
  // A finger leaves the page whenever it lifts, and its readout is to stay.
  document.documentElement.addEventListener("pointerleave", ({ pointerType }) => {
    if (pointerType !== "touch") hide();
  });
  window.addEventListener("scroll", hide);
  window.addEventListener("resize", hide);
  slider?.addEventListener("input", show);
}
