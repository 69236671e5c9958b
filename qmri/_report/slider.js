// The slider of a volume, which shows one slice of every stack of pictures.
const slider = document.getElementById("slice");
if (slider) {
  const show = () => {
    const chosen = Number(slider.value);
    for (const stack of document.querySelectorAll(".stack")) {
      [...stack.children].forEach((image, index) => (image.hidden = index !== chosen));
    }
    const label = String(Number(slider.dataset.first) + chosen * Number(slider.dataset.stride));
    for (const each of document.querySelectorAll(".shown")) each.textContent = label;
    slider.setAttribute("aria-valuetext", label);
  };
  slider.addEventListener("input", show);
  slider.disabled = false;
  show();
}
