// Keeps the parts marked data-live current. A part that someone is filling in is left alone, and the focus is kept.
const PAUSE_MS = 3000;
const rendered = new Map();
let heardAt = new Date();

function isBeingEdited(part) {
  const fields = [...part.querySelectorAll("input:not([type=hidden]), select")];
  return fields.some((field) => field === document.activeElement || field.value !== (field.defaultValue ?? field.value));
}

// While a row is pointed at, no row of its table moves: one that is gone stays as a shadow, and new ones come last.
function keepRows(pointedAt, fresh) {
  const old = [...pointedAt.parentElement.children];
  const successor = (row) => fresh.querySelector(`tr[id="${CSS.escape(row.id)}"]`);
  const body = fresh.querySelector("tr[id]")?.parentElement;
  const rows = old.map((row) => {
    const kept = successor(row) ?? Object.assign(row.cloneNode(true), { className: "gone" });
    if (kept.className === "gone") for (const button of kept.querySelectorAll("button")) button.disabled = true;
    kept.style.height = `${row.getBoundingClientRect().height}px`;
    return kept;
  });
  if (body) return body.prepend(...rows);
  fresh.replaceChildren(...pointedAt.closest("[data-live]").cloneNode(true).childNodes); // the last row is gone
  fresh.querySelector("tr[id]").parentElement.replaceChildren(...rows);
}

// Whatever grows or shrinks above that row, the window follows it.
function holdingStill(pointedAt, change) {
  const parts = [...document.querySelectorAll("[data-live]")];
  for (const part of parts) part.style.minHeight = pointedAt ? `${part.offsetHeight}px` : "";
  if (!pointedAt) document.body.style.minHeight = "";
  const top = pointedAt?.getBoundingClientRect().top;
  change();
  const moved = pointedAt && document.getElementById(pointedAt.id)?.getBoundingClientRect().top - top;
  if (!moved) return;
  document.body.style.minHeight = `${scrollY + moved + innerHeight}px`;
  scrollBy(0, moved);
}

function replace(part, fresh, pointedAt) {
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const scrolled = [...part.querySelectorAll(".scroll")].map((each) => [each.id, each.scrollLeft]);
  const isHeld = part.contains(pointedAt);
  rendered.set(part.id, isHeld ? null : fresh.innerHTML);
  if (isHeld) keepRows(pointedAt, fresh);
  part.replaceChildren(...fresh.childNodes);
  for (const [id, left] of scrolled) document.getElementById(id)?.scrollTo(left, 0);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

async function refresh() {
  const lost = document.getElementById("lost");
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    if (reply.redirected || reply.status === 404) return location.reload(); // logged out, or the link is revoked
    if (!reply.ok) throw new Error(reply.statusText);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    const pointedAt = document.querySelector("[data-live] tr[id]:hover");
    holdingStill(pointedAt, () => {
      for (const part of document.querySelectorAll("[data-live]")) {
        const fresh = page.getElementById(part.id);
        if (fresh && fresh.innerHTML !== rendered.get(part.id) && !isBeingEdited(part)) replace(part, fresh, pointedAt);
      }
    });
    [heardAt, lost.hidden] = [new Date(), true];
  } catch {
    const text = lost.dataset.text ?? "Lost the server. This page is as of {time}. Trying again…";
    if (lost.hidden) lost.textContent = text.replace("{time}", heardAt.toLocaleTimeString());
    lost.hidden = false;
  }
  setTimeout(refresh, PAUSE_MS);
}

for (const part of document.querySelectorAll("[data-live]")) rendered.set(part.id, part.innerHTML);
if (rendered.size) setTimeout(refresh, PAUSE_MS);
