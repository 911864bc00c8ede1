// A panel's slider chooses which of its frames is shown.
document.addEventListener("input", ({ target: slider }) => {
  const panel = slider.closest(".rcp-panel");
  if (!panel) return;
  const frame = panel.querySelectorAll(".rcp-frame")[slider.valueAsNumber];
  panel.querySelector(".rcp-shown").classList.remove("rcp-shown");
  frame.classList.add("rcp-shown");
  panel.querySelector(".rcp-value").textContent = frame.dataset.value;
  slider.setAttribute("aria-valuetext", frame.dataset.value);
  panel.querySelector("[role=status]").textContent = frame.textContent; // read out a refusal
});

// On a narrow screen a plot scrolls sideways (see book.css), and a button shows the whole of it.
const SHRINK = "Swipe the plot sideways, or tap here to see it whole.";
const ENLARGE = "Tap here to enlarge the plot.";

function makeScrollable(picture) {
  const plot = document.createElement("div");
  plot.className = "rcp-plot";
  picture.replaceWith(plot);
  plot.append(picture);

  const button = document.createElement("button");
  button.className = "rcp-fit";
  button.textContent = SHRINK;
  button.addEventListener("click", () => {
    button.textContent = plot.classList.toggle("rcp-whole") ? ENLARGE : SHRINK;
  });
  plot.after(button);

  // The plot's size changes when its picture arrives, and when the phone is turned.
  new ResizeObserver(() => {
    const fits = plot.scrollWidth <= plot.clientWidth;
    button.hidden = fits && !plot.classList.contains("rcp-whole");
  }).observe(plot);
}

document.addEventListener("DOMContentLoaded", () => {
  const pictures = ".cell_output > img, p > img:only-child, .rcp-frames";
  document.querySelector("article")?.querySelectorAll(pictures).forEach(makeScrollable);
});
