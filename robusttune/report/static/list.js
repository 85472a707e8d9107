stayLive(() => {});
