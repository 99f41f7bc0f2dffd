// Shows one prepared frame at a time. Every path and number was computed by epbench.
(() => {
  "use strict";
  const { fixed, views, frames } = JSON.parse(document.getElementById("trace").textContent);
  const [back, play, step, slider, stage] = ["back", "play", "step", "slider", "stage"].map((id) => document.getElementById(id));
  const last = frames.length - 1;
  let at = 0;
  let timer = null;

  function tick([position, label]) {
    const span = document.createElement("span");
    span.textContent = label;
    span.style.setProperty("--at", `${position}%`);
    return span;
  }

  function paint({ paths = {}, ticks = {}, text = {} }) {
    const each = (kind, values, apply) =>
      stage.querySelectorAll(`[data-${kind}]`).forEach((node) => {
        if (node.dataset[kind] in values) apply(node, values[node.dataset[kind]]);
      });
    each("path", paths, (node, path) => node.setAttribute("d", path));
    each("ticks", ticks, (node, marks) => node.replaceChildren(...marks.map(tick)));
    each("text", text, (node, words) => (node.textContent = words));
  }

  function show(index) {
    at = Math.max(0, Math.min(last, index));
    paint(views[frames[at].view]);
    paint(frames[at]);
    slider.value = at;
    slider.setAttribute("aria-valuetext", frames[at].text.caption);
    back.setAttribute("aria-disabled", at === 0);
    step.setAttribute("aria-disabled", at === last);
  }

  function setPlaying(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(advance, 550) : null;
    play.textContent = playing ? "Pause" : "Play";
    play.setAttribute("aria-pressed", playing);
  }

  function advance() {
    show(at + 1);
    if (at === last) setPlaying(false);
  }

  function jump(index) {
    setPlaying(false);
    show(index);
  }

  function toggle() {
    if (timer === null && at === last) show(0);
    setPlaying(timer === null);
  }

  back.addEventListener("click", () => jump(at - 1));
  step.addEventListener("click", () => jump(at + 1));
  play.addEventListener("click", toggle);
  slider.addEventListener("input", () => jump(Number(slider.value)));
  document.addEventListener("keydown", (event) => {
    const action = {
      ArrowLeft: () => jump(at - 1),
      ArrowRight: () => jump(at + 1),
      Home: () => jump(0),
      End: () => jump(last),
      " ": event.target.tagName === "BUTTON" ? null : toggle, // a focused button takes space itself
    }[event.key];
    // Once the plots have scrolled away, the keys go back to scrolling the chapters.
    if (!action || event.altKey || event.ctrlKey || event.metaKey || stage.getBoundingClientRect().bottom < 0) return;
    event.preventDefault();
    action();
  });

  paint(fixed);
  show(0);
})();
