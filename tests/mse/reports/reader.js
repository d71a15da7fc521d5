// Uses the page as a reader would, and leaves what it saw as the page's only text.
const form = document.getElementById("switches");
const texts = (selector) => [...document.querySelectorAll(selector)].map((own) => own.textContent);
const table = '[data-slot="species_table"] .quilt';
const look = () => ({
  subjects: texts('[data-slot="species_table"] h3'),
  policies: texts(`${table} tbody .policy span`).slice(0, 3),
  catches: texts(`${table} tbody td:nth-child(2)`).slice(0, 3),
  course: texts('[data-slot="ssb"] .subject'),
  kobe: texts('[data-slot="kobe"] h4')[0],
  drawn: [...document.querySelectorAll("svg g path")].filter((p) => p.getBBox().width > 0).length,
  undefined: document.getElementById("evidence").textContent.includes("undefined"),
});
function choose(name, index) {
  form[name].selectedIndex = index;
  form[name].dispatchEvent(new Event("change", { bubbles: true }));
}

while (form.hidden) await new Promise((resume) => setTimeout(resume, 1));
const seen = { title: document.title, species: texts('[name="species"] option'), first: look() };
choose("scenario", 3);
choose("species", 2);
choose("window", 1);
seen.switched = look();
for (const name of ["ascending", "descending"]) {
  document.querySelectorAll(`${table} thead button`)[1].click();
  seen[name] = look();
}
choose("scenario", 0);
seen.back = look();
seen.foreign = document.querySelectorAll("img, #decision i, #evidence script").length;
seen.scripts = document.scripts.length;
seen.requests = performance.getEntriesByType("resource").length;
seen.overflow = document.documentElement.scrollWidth > innerWidth;
seen.errors = window.errors;
document.body.textContent = JSON.stringify(seen);
