const field = document.getElementById("copied");
const button = document.getElementById("copy");
const notice = document.getElementById("status");

button.hidden = false;
button.addEventListener("click", async () => {
  field.select();
  try {
    await navigator.clipboard.writeText(field.value);
    notice.textContent = "Copied.";
  } catch {
    notice.textContent = "It is selected: copy it with your keyboard or menu.";
  }
});
