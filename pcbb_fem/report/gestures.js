// Lets mouse, fingers and keys move a viewer. The plain wheel and a vertical swipe are left to the page.

const CLICK_SLACK = 5; // pixels that the pointer may stray in a click

/** Make a viewer follow the user, and call `onPick` with what a click hits. */
function operate(viewer, onPick) {
  const { canvas } = viewer;
  const pointers = new Map();
  let travelled = 0;

  function pan(right, down) {
    viewer.camera.x += right;
    viewer.camera.y += down;
    viewer.redraw();
  }

  function zoom(factor, x = viewer.width / 2, y = viewer.height / 2) {
    viewer.camera.scale *= factor;
    pan((factor - 1) * (viewer.camera.x - x), (factor - 1) * (viewer.camera.y - y));
  }

  function drag(right, down, pans) {
    if (pans || surface.flat) return pan(right, down);
    viewer.camera.turn += right / 150;
    viewer.camera.tilt -= down / 150;
    viewer.redraw();
  }

  function look(direction) {
    viewer.frame(direction);
    viewer.draw();
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  };
  canvas.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [x, y] = pointers.get(event.pointerId);
    const [right, down] = [event.offsetX - x, event.offsetY - y];
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    travelled += Math.hypot(right, down);
    if (travelled <= CLICK_SLACK) return;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    if (!other) return drag(right, down, event.shiftKey || event.buttons > 1);
    const gap = (a, b) => Math.max(Math.hypot(a - other[0], b - other[1]), 1);
    pan(right / 2, down / 2);
    zoom(gap(x + right, y + down) / gap(x, y), (x + right + other[0]) / 2, (y + down + other[1]) / 2);
  };
  canvas.onpointerup = (event) => {
    const isClick = pointers.delete(event.pointerId) && travelled <= CLICK_SLACK && event.button === 0;
    if (isClick) onPick(viewer.pick(event.offsetX, event.offsetY));
  };
  canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault());
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-Math.max(Math.min(event.deltaY, 30), -30) / 120), event.offsetX, event.offsetY);
  };

  const buttons = {
    closer: () => zoom(1.4),
    further: () => zoom(1 / 1.4),
    reset: () => look(viewer.home),
    opposite: () => {
      const { home } = viewer;
      look(opposite(viewer.camera));
      viewer.home = home;
    },
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = action;
  byId("opposite").hidden = surface.flat;
  if (surface.flat) byId("gestures").textContent = "Drag to pan, Ctrl-scroll or pinch to zoom.";

  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-30, 0], ArrowRight: [30, 0], ArrowUp: [0, -30], ArrowDown: [0, 30] }[event.key];
    const button = { "+": "closer", "=": "closer", "-": "further", 0: "reset" }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || button)) return;
    event.preventDefault();
    if (step) drag(...step, event.shiftKey);
    else buttons[button]();
  };

  new ResizeObserver(() => {
    const hasChanged = canvas.clientWidth !== viewer.width || canvas.clientHeight !== viewer.height;
    if (hasChanged && canvas.clientWidth) look(viewer.home);
  }).observe(canvas);
}
