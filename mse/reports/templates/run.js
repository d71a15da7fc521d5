// Switches between views and sorts tables. Every view was drawn, and its text escaped, in Python.
const switches = document.getElementById("switches");
const sorted = new Map(); // a slot's name, and the heading and direction last chosen in it

async function unpack() {
  const text = atob(document.getElementById("views").textContent);
  const bytes = Uint8Array.from(text, (letter) => letter.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

function viewsFor(slot, leading) {
  const chosen = Object.fromEntries(new FormData(switches));
  const each = chosen.species === "each" && slot.by.includes("species");
  const species = each ? [...switches.species.options].slice(1).map((o) => o.value) : [chosen.species];
  const find = (view) => slot.html[slot.by.map((name) => view[name]).join()];
  return species.map(
    (own) => find({ ...chosen, species: own }) ?? find({ ...chosen, species: own, scenario: leading }),
  );
}

function show(views) {
  // What the reader was looking at stays in place, though all above it may change height.
  const places = [...document.querySelectorAll("[data-slot]")];
  const anchor = places.find((place) => place.getBoundingClientRect().bottom > 120) ?? places[0];
  const top = anchor.getBoundingClientRect().top;
  for (const place of places) {
    const unfolded = place.querySelector("details[open]") !== null;
    place.innerHTML = viewsFor(views.slots[place.dataset.slot], views.leading).join("");
    for (const details of place.querySelectorAll("details")) details.open = unfolded;
    const last = sorted.get(place.dataset.slot);
    for (const heading of last ? place.querySelectorAll("thead th") : []) {
      if (heading.textContent === last.text) sort(heading, last.direction);
    }
  }
  const now = anchor.getBoundingClientRect();
  scrollBy(0, now.top - Math.max(top, Math.min(0, 300 - now.height)));
}

function sort(heading, direction) {
  const body = heading.closest("table").tBodies[0];
  const sign = direction === "ascending" ? 1 : -1;
  const value = (row) => Number(row.cells[heading.cellIndex].dataset.order);
  const blanksLast = (a, b) => isNaN(value(a)) - isNaN(value(b));
  body.append(...[...body.rows].sort((a, b) => blanksLast(a, b) || sign * (value(a) - value(b)) || 0));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction);
}

document.addEventListener("click", (event) => {
  const heading = event.target.closest("th:has(button)");
  if (!heading) return;
  const direction = heading.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending";
  sort(heading, direction);
  sorted.set(heading.closest("[data-slot]")?.dataset.slot, { text: heading.textContent, direction });
});
document.querySelector("span.hint").hidden = false;

const views = await unpack();
switches.addEventListener("change", () => show(views));
switches.hidden = false;
