// A person's answers for one stretch. A site is a list of cells, one for each visit, and a cell is
// { spot, answer, head, confidence }. A spot is [along, across, depth] in µm on the straightened
// stretch, and a head is [z, y, x] in the stack. A site that is present nowhere is no spine.

const REACH_UM = 0.6; // of a click
const WEAK_REACH_UM = 0.4;
const TAKEN_UM = 0.3; // two spines are never so near
const JOINABLE_UM = 3;

export const isPresent = (cell) => cell.answer === "present";
export const isSpine = (site) => site.some(isPresent);
export const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

// Where a spot lies in a visit's stack, and by how much the straightening has turned it.
export function inStack(stretch, { course, reversed, mirrored }, [along, across, depth]) {
  const at = along / stretch.step_um;
  const i = Math.min(Math.max(Math.floor(at), 0), course.length - 2);
  const [z, y, x, dy, dx] = course[i].map((v, k) => v + (at - i) * (course[i + 1][k] - v));
  const head = [z + (reversed ? -depth : depth), y + across * dy, x + across * dx];
  return { head, turnDeg: (Math.atan2(dx, mirrored ? -dy : dy) * 180) / Math.PI };
}

export class Scoring {
  #history = [];

  constructor(stretch, sites) {
    Object.assign(this, { stretch, sites });
  }

  // The index of the site at a spot of a visit, or -1. Of two at one place, the one that is there.
  siteAt(visit, spot) {
    const far = (site) => {
      const [cell, reach] = [site[visit], isSpine(site) ? REACH_UM : WEAK_REACH_UM];
      const depth = Math.abs(cell.spot[2] - spot[2]) / 50; // only tells two at one place apart
      const um = apart(cell.spot, spot);
      return um > reach || !(cell.head || isSpine(site))
        ? Infinity
        : um + depth - isPresent(cell) / 30;
    };
    return indexOfLeast(this.sites.map(far), Number.MAX_VALUE);
  }

  // The nearest spine that is never there at the same visit, or -1.
  partnerOf(index) {
    const own = this.sites[index];
    const far = (site) =>
      !isSpine(site) || site.some((cell, i) => isPresent(cell) && isPresent(own[i]))
        ? Infinity
        : Math.min(...site.map((cell, i) => apart(cell.spot, own[i].spot)));
    return isSpine(own) ? indexOfLeast(this.sites.map(far), JOINABLE_UM) : -1;
  }

  isTaken(visit, spot) {
    const far = (other) => Math.hypot(apart(other, spot), (other[2] - spot[2]) / 3);
    return this.sites.some((site) => isPresent(site[visit]) && far(site[visit].spot) < TAKEN_UM);
  }

  // All that `change` does is one step to undo. False if it did nothing.
  step(change) {
    const before = this.sites;
    change();
    if (this.sites !== before) this.#history.push(before);
    return this.sites !== before;
  }

  undo() {
    const can = this.#history.length > 0;
    if (can) this.sites = this.#history.pop();
    return can;
  }

  // `spot` is where the person pointed, for when the detector has no head there.
  set(index, visit, answer, spot = null) {
    const old = this.sites[index][visit];
    const cell = { ...old, answer, confidence: 1, spot: old.head || !spot ? old.spot : spot };
    const isBlocked = () => this.isTaken(visit, cell.spot) || !this.#isInStack(visit, cell.spot);
    if (answer === old.answer || (answer === "present" && isBlocked())) return;
    const site = this.sites[index].map((each, i) =>
      i === visit ? cell : each.answer ? each : { ...each, answer: this.#unmarked(i, each.spot) },
    );
    this.sites = this.sites.with(index, site);
  }

  setFrom(index, first, answer) {
    for (let i = first; i < this.stretch.visits.length; i += 1) this.set(index, i, answer);
  }

  add(visit, spot) {
    const site = this.stretch.visits.map(() => ({ spot, answer: null, head: null, confidence: 0 }));
    const before = this.sites;
    const index = (this.sites = [...before, site]).length - 1;
    this.set(index, visit, "present");
    if (!isSpine(this.sites[index])) this.sites = before;
  }

  // The nearest spine's site, or -1.
  spineNear(visit, spot) {
    const far = (site) => (isSpine(site) ? apart(site[visit].spot, spot) : Infinity);
    return indexOfLeast(this.sites.map(far), JOINABLE_UM);
  }

  // At this visit its head is there, and not where it was marked or expected.
  move(index, visit, spot) {
    const before = this.sites;
    this.sites = before.with(index, before[index].with(visit, { spot, answer: "absent" }));
    this.set(index, visit, "present");
    if (!isPresent(this.sites[index][visit])) this.sites = before;
  }

  // From this visit on, it is another spine.
  split(index, visit) {
    const site = this.sites[index];
    if (!isSpine(site.slice(0, visit)) || !isSpine(site.slice(visit))) return;
    const part = (keeps) =>
      site.map((cell, i) =>
        keeps(i) || !isPresent(cell) ? cell : { spot: cell.spot, answer: "absent", confidence: 1 },
      );
    this.sites = [
      ...this.sites.with(
        index,
        part((i) => i < visit),
      ),
      part((i) => i >= visit),
    ];
  }

  // Two that are there at one visit change over at `visit` instead, as when a link was swapped.
  join(index, other, visit) {
    const [a, b] = [this.sites[index], this.sites[other]];
    if (!a.some((cell, i) => isPresent(cell) && isPresent(b[i]))) {
      const one = a.map((cell, i) => ({ ...(isPresent(b[i]) ? b[i] : cell), confidence: 1 }));
      this.sites = this.sites.with(index, one).toSpliced(other, 1);
    } else if (visit > 0) {
      const crossed = (early, late) => [...early.slice(0, visit), ...late.slice(visit)];
      this.sites = this.sites.with(index, crossed(b, a)).with(other, crossed(a, b));
    }
  }

  // As the service takes them.
  answers() {
    const entry = (cell, i) => {
      if (!isPresent(cell)) return cell.answer;
      const [z_um, y_um, x_um] =
        cell.head ?? inStack(this.stretch, this.stretch.visits[i], cell.spot).head;
      return { x_um, y_um, z_um };
    };
    return this.sites.filter(isSpine).map((site) => site.map(entry));
  }

  // A new spine is not called absent where the visit could not have shown it.
  #unmarked(visit, spot) {
    const { in_view } = this.stretch.visits[visit];
    const isShown =
      in_view[Math.min(Math.round(spot[0] / this.stretch.step_um), in_view.length - 1)];
    return isShown && this.#isInStack(visit, spot) ? "absent" : "undecidable";
  }

  #isInStack(visit, spot) {
    const own = this.stretch.visits[visit];
    const { head } = inStack(this.stretch, own, spot);
    return [1, 2].every((k) => head[k] >= 0 && head[k] <= (own.shape[k] - 1) * own.voxel_um[k]);
  }
}

function indexOfLeast(values, limit) {
  const least = Math.min(...values);
  return least <= limit ? values.indexOf(least) : -1;
}
