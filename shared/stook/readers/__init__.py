"""Every file format, turned into the plots table or a marker matrix. Private."""
