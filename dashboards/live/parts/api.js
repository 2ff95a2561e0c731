// The service's routes.

let experiment = "";

export const knownExperiment = () => experiment;

function address(route, params) {
  const given = Object.entries(params).filter(([, value]) => value != null);
  return `api/${route}?${new URLSearchParams(given)}`;
}

async function read(response) {
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => null);
  const message = answer?.error ?? `The service answered ${response.status}. See its log.`;
  throw Object.assign(new Error(message), { fromService: true, status: response.status });
}

export async function get(route, params = {}, patienceMs = 60_000) {
  const signal = AbortSignal.timeout(patienceMs);
  const answer = await read(await fetch(address(route, params), { signal }));
  experiment = answer.experiment;
  return answer;
}

export async function post(route, body) {
  const headers = { "Content-Type": "application/json" };
  return read(await fetch(`api/${route}`, { method: "POST", headers, body: JSON.stringify(body) }));
}

// The experiment's id keeps the browser from showing a cached picture of another one.
export const picture = (route, params) => address(route, { ...params, experiment });

// However often it is asked during a run, `work` runs once more after it. Resolves when idle.
export function oneAtATime(work) {
  let running = null;
  let again = false;
  async function run() {
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    return (running ??= run());
  };
}
