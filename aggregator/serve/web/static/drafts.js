// What was typed into a form is still there after another button was pressed, a link was followed, or the save failed.
const PLACE = `drafts ${location.pathname}${location.search}`;
const typedInto = () => [...document.querySelectorAll("form[id][method=post] :is(input, select):not([type=hidden], [type=password])")];
const keyOf = (field) => `${field.form.getAttribute("id")} ${field.name}`;
const given = new Map(typedInto().map((field) => [keyOf(field), field.value]));

const lastSent = JSON.parse(sessionStorage.getItem("sent"));
if (lastSent && document.querySelector("[data-unsaved]")) sessionStorage.setItem(lastSent.place, lastSent.drafts);
sessionStorage.removeItem("sent");

const drafts = JSON.parse(sessionStorage.getItem(PLACE) ?? "{}");
for (const field of typedInto()) {
  const draft = drafts[keyOf(field)];
  if (draft?.over === field.value) field.value = draft.value; // unless it has been changed elsewhere since
}

function draftsBeside(form) {
  const changed = typedInto().filter((field) => field.form !== form && field.value !== given.get(keyOf(field)));
  const entries = changed.map((field) => [keyOf(field), { value: field.value, over: given.get(keyOf(field)) }]);
  return JSON.stringify(Object.fromEntries(entries));
}

// The second click of two may come once the next page is there, with Block where Let in was.
addEventListener("click", (event) => event.detail > 1 && event.target.closest("button") && event.preventDefault());
addEventListener("input", () => sessionStorage.setItem(PLACE, draftsBeside(null)));
addEventListener("submit", (event) => {
  if (lastSent && event.target.matches(".again")) sessionStorage.removeItem(lastSent.place);
  if (!given.size) return;
  sessionStorage.setItem("sent", JSON.stringify({ place: PLACE, drafts: draftsBeside(null) }));
  sessionStorage.setItem(PLACE, draftsBeside(event.target));
});
