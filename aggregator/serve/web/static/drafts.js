// What was typed into one form is still there after another form's button was pressed, or a link was followed.
const PLACE = `drafts ${location.pathname}${location.search}`;
const typedInto = () => [...document.querySelectorAll("form[id][method=post] :is(input, select):not([type=hidden], [type=password])")];
const keyOf = (field) => `${field.form.getAttribute("id")} ${field.name}`;
const given = new Map(typedInto().map((field) => [keyOf(field), field.value]));
const drafts = JSON.parse(sessionStorage.getItem(PLACE) ?? "{}");

for (const field of typedInto()) {
  const draft = drafts[keyOf(field)];
  if (draft?.over === field.value) field.value = draft.value; // unless it has been changed elsewhere since
}

function keepDrafts(sent) {
  const changed = typedInto().filter((field) => field.form !== sent && field.value !== given.get(keyOf(field)));
  const entries = changed.map((field) => [keyOf(field), { value: field.value, over: given.get(keyOf(field)) }]);
  sessionStorage.setItem(PLACE, JSON.stringify(Object.fromEntries(entries)));
}

addEventListener("input", () => keepDrafts(null));
addEventListener("submit", (event) => keepDrafts(event.target));
