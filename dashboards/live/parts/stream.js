// Follows the event log by its `seq`, as any subscriber does, so nothing is missed in a restart.

import { get } from "./api.js";
import { isBlind } from "./blind.js";

const PAUSE_MS = 400;
const PATIENCE_MS = 15_000;

export async function follow({ onNews, onFirstNews, onRestart, onOtherExperiment, onSilence }) {
  let last = null;
  let heard = false;
  for (;;) {
    const asked = { after_seq: last?.seq, blind: isBlind() || null };
    const news = await get("changes", asked, PATIENCE_MS).catch(() => null);
    if (news) {
      if (last && (news.experiment !== last.experiment || news.seq < last.seq)) onOtherExperiment();
      if (!last) onFirstNews();
      if (!heard) onRestart();
      onNews(news);
      last = news;
    } else {
      onSilence();
    }
    heard = Boolean(news);
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
}
